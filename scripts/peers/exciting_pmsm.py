"""exciting-environments' averaged PMSM: 1,024 at once, jitted, in float32, with actions already on the device."""

import exciting_environments
import jax

from timing import serve

BATCH = 1024
env = exciting_environments.make("PMSM-v0", batch_size=BATCH)
_, start = env.vmap_reset()
actions = list(jax.random.uniform(jax.random.PRNGKey(0), (100, BATCH, 2), minval=-1, maxval=1))


def work() -> int:
    state = start
    for action in actions:
        observation, state = env.vmap_step(state, action)
    observation.block_until_ready()
    return len(actions) * BATCH


serve(work)
