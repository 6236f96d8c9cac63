/* The control step of zcsa:d0=0.3 for VSI-cSMC-v0.
 * Written by csmc-gym 0.1.0, interface version 1. Freestanding C99; it has not run on hardware.
 *
 * Made for these values; export it again to change one:
 * - L = 2 mH
 * - C = 20 uF
 * - r = 2 mohm
 * - V_bus = 600 V
 * - Ts = 20 us
 * - i_trip = 60 A
 * - min_pulse = 0 s
 * A step takes 122 operations (divisions: 2, square roots: 1).
 *
 * It has no protection: overcurrent trips, dead time and checks on the sensors are the firmware's. */
#ifndef CSMC_H
#define CSMC_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CSMC_LEGS 3
#define CSMC_TS 2e-05f /* seconds between calls of csmc_step */
#define CSMC_DELAY 1.0f /* periods from a sample until its compare values must start to act */

/* One sample. Currents count out of the legs. A complex angle, such as phase, is its cosine and sine. */
typedef struct {
    float i_a; /* A, measured, phase a */
    float i_b; /* A, measured, phase b */
    float i_c; /* A, measured, phase c */
    float v_a; /* V, measured, phase a, not read by this controller */
    float v_b; /* V, measured, phase b, not read by this controller */
    float v_c; /* V, measured, phase c, not read by this controller */
    float phase_re; /* real part of phase */
    float phase_im; /* imaginary part of phase */
    float I_ref; /* A, reference: current amplitude */
    float f_ref; /* Hz, reference: current frequency, not read by this controller */
} csmc_inputs;

/* For a counter that runs from 0 up to pwm_period and down again in one step.
 * A leg is high while the counter is above its compare value: 0 is always high, and pwm_period always low. */
typedef struct {
    uint16_t compare[CSMC_LEGS]; /* legs a, b, c */
    float duty[CSMC_LEGS]; /* the same as the share of the period for which a leg is high */
    float action[1]; /* 2 d0 - 1 */
} csmc_outputs;

/* What the controller keeps between samples. Its members are not part of the interface. */
typedef struct {
    float unused;
} csmc_state;

/* Call it before the first step, and after any pause. It takes all legs to be low until the first command acts. */
void csmc_init(csmc_state *state);

void csmc_step(csmc_state *state, const csmc_inputs *in, uint16_t pwm_period, csmc_outputs *out);

#ifdef __cplusplus
}
#endif

#endif
