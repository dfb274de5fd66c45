/*
 * Comparisons as arithmetic, for loops under a BPF spin lock. No helper can run such a loop, and
 * the verifier of Linux 6.1 gives up on one whose body branches. Each truth here is 0 or 1.
 */
#pragma once

#include "types.h"

/* Hides a value from the compiler, which would turn the arithmetic back into a branch. */
SHARED __u64 opaque(__u64 value)
{
	__asm__ volatile("" : "+r"(value));
	return value;
}

/*
 * Makes the verifier remember its state here, so that it drops each later path that arrives in the
 * same one. It does that at a jump's target, but only 2 jumps and 8 instructions after it last did,
 * and what it remembers within a loop it soon forgets (is_state_visited() in Linux). Without this,
 * it is the compiler's layout that decides. The kernel removes these jumps before the program runs.
 */
SHARED void verifier_checkpoint(void)
{
#ifdef __bpf__
	__asm__ volatile(".rept 9\ngoto +0\n.endr");
#endif
}

/* The borrow out of a - b. */
SHARED __u64 is_less(__u64 a, __u64 b)
{
	return opaque((~a & b) | (~(a ^ b) & (a - b))) >> 63;
}

SHARED __u64 is_zero(__u64 value)
{
	return opaque(~value & (value - 1)) >> 63;
}

/* Not by a mask: at an AND of a constant with 0 or -1, the verifier of Linux 6.12 follows both. */
SHARED __u64 pick(__u64 truth, __u64 if_true, __u64 if_false)
{
	return if_false ^ ((if_true ^ if_false) * opaque(truth));
}

SHARED nsec_t pick_earlier(nsec_t a, nsec_t b)
{
	return pick(is_less(a, b), a, b);
}

SHARED nsec_t pick_later(nsec_t a, nsec_t b)
{
	return pick(is_less(a, b), b, a);
}

/* One step of a comparison by several keys, from the least significant key to the most. */
SHARED __u64 is_greater_or_tie(__u64 a, __u64 b, __u64 if_tie)
{
	return is_less(b, a) | (is_zero(a ^ b) & if_tie);
}
