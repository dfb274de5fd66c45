/* The integer types and units that the BPF programs and the agent share. */
#pragma once

#ifdef __bpf__
#include "vmlinux.h"
/* Functions, unlike those of sys/param.h: the verifier's bound is lost on a value read twice. */
#define MIN earlier
#define MAX later
#else
#include <linux/bpf.h>
#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>
#endif

/* No call is allowed under a BPF spin lock, so shared code is always inlined. */
#define SHARED static inline __attribute__((always_inline, unused))

/* For a parameter that the type of a callback asks for. */
#define UNUSED __attribute__((unused))

/* No migration reaches into a map of maps, so a new layout of its pages needs a new name for it. */
#define PINNED_IN_PAGES(type, size) _Static_assert(sizeof(type) == (size), "rename the pinned map")

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* Nanoseconds: a span, or a point on CLOCK_MONOTONIC, the clock of bpf_ktime_get_ns(). */
typedef __u64 nsec_t;

#define USEC 1000ULL
#define MSEC (1000 * USEC)
#define SEC_NS (1000 * MSEC)
#define NEVER (~0ULL)

#define INTERFACE_NAME_SIZE 16

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define be16(value) ((__u16)__builtin_bswap16(value))
#define be32(value) ((__u32)__builtin_bswap32(value))
#define be64(value) ((__u64)__builtin_bswap64(value))
#else
#define be16(value) ((__u16)(value))
#define be32(value) ((__u32)(value))
#define be64(value) ((__u64)(value))
#endif

SHARED nsec_t earlier(nsec_t a, nsec_t b)
{
	return a < b ? a : b;
}

SHARED nsec_t later(nsec_t a, nsec_t b)
{
	return a > b ? a : b;
}

/* Big-endian fields at any alignment. */
SHARED __u16 load16(const __u8 *bytes)
{
	return (__u16)(bytes[0] << 8 | bytes[1]);
}

SHARED __u32 load32(const __u8 *bytes)
{
	return (__u32)load16(bytes) << 16 | load16(bytes + 2);
}

/* clang splits an unaligned load for BPF into bytes, though the kernel takes it whole. */
SHARED __u64 load64(const __u8 *bytes)
{
#ifdef __bpf__
	typedef __be64 __attribute__((may_alias)) word;
#else
	typedef __be64 __attribute__((may_alias, aligned(1))) word;
#endif
	return be64(*(const word *)bytes);
}
