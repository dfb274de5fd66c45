/* How the main loop shares a CPU with other programs. */
#pragma once

/* Lets the calling thread run as soon as it wakes, with no larger share of the CPU. */
void scheduling_favor_latency(void);
