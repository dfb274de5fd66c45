/*
 * The ground of the kernel's decisions (classify.h, control.h, forward.h), which run in the BPF
 * programs and in the tests' virtual network. Each header first declares what it needs from them.
 */
#pragma once

#include "event.h"
#include "wire.h"

/* A function that the verifier reads once. It knows nothing of the arguments, not even NULL. */
#ifdef __bpf__
#define SUBPROGRAM __attribute__((noinline))
#else
#define SUBPROGRAM static __attribute__((unused))
#endif

SHARED void count_many(enum kernel_counter counter, __u32 amount);

SHARED void count(enum kernel_counter counter)
{
	count_many(counter, 1);
}

/* A mask that bounds an offset for the verifier, and changes none that lies within a packet. */
#define OFFSET_MASK 0x3fff

SHARED __u64 bounded(__u64 offset)
{
	return opaque(offset) & OFFSET_MASK;
}

/* The two bytes must be aligned, as every field of an IP header is. */
SHARED __u16 field16(const __u8 *bytes)
{
	return be16(*(const __be16 *)bytes);
}

SHARED __u32 ipv4_header_size(const __u8 *ip)
{
	return 4 * (ip[0] & 0xf);
}

SHARED __u16 fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return (sum & 0xffff) + (sum >> 16);
}
