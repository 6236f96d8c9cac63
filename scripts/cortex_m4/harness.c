/* Runs csmc_step on each sample that arrives on the host's standard input, and answers with the outputs and with the
 * SysTick counts that the call took. It talks through Arm semihosting, and needs no library. */
#include "csmc.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_NOW REGISTER(0xE000E018)

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 };

static uint32_t host(uint32_t operation, uint32_t a, const void *b, uint32_t c)
{
    const uint32_t block[3] = {a, (uint32_t)b, c};
    register uint32_t r0 __asm__("r0") = operation;
    register const uint32_t *r1 __asm__("r1") = block;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

typedef void step_function(csmc_state *, const csmc_inputs *, uint16_t, csmc_outputs *);

__attribute__((naked)) static void only_returns(void) { __asm__("bx lr"); }

__attribute__((noipa)) static uint32_t ticks(step_function *step, csmc_state *state, csmc_inputs *in, csmc_outputs *out)
{
    uint32_t before;
    SYSTICK_NOW = 0;
    while (!SYSTICK_NOW) {}
    before = SYSTICK_NOW;
    step(state, in, PWM_PERIOD, out);
    return before - SYSTICK_NOW;
}

__attribute__((noipa)) static void serve(void)
{
    const uint32_t source = host(OPEN, (uint32_t)"/dev/stdin", (void *)1, 10);
    const uint32_t sink = host(OPEN, (uint32_t)"/dev/stdout", (void *)5, 11);
    csmc_state state;
    csmc_inputs in;
    struct { uint32_t ticks; csmc_outputs out; } answer;
    csmc_init(&state);
    while (host(READ, source, &in, sizeof in) == 0) {
        answer.ticks = ticks(csmc_step, &state, &in, &answer.out);
        answer.ticks -= ticks((step_function *)only_returns, &state, &in, &answer.out);
        host(WRITE, sink, &answer, sizeof answer);
    }
}

static void leave(void) { host(EXIT, 0, 0, 0); }

void reset(void)
{
    CPACR = 0xF << 20; /* turns the floating-point unit on */
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_CONTROL = 5;
    serve();
    leave();
}

/* The stack's top, the reset, and the two handlers that every fault reaches. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void *)0x20100000, reset, leave, leave};
