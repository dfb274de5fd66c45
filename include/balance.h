/* Which group DR serves a flow: the modulo hash of RFC 8775, 5.2. */
#pragma once

#include "gate.h"

/* The 32 bits of the masked address that begin at the mask's lowest set bit. */
SHARED __u32 balance_bits(const struct addr *address, const struct addr *mask)
{
	__u32 above = 0, bits = 0;

	for (int i = 0; i < 4; i++) {
		__u32 word = be32(mask->words[i]), masked = be32(address->words[i]) & word;

		if (word) /* BPF cannot count zeros, so divide by the lowest set bit */
			bits = (__u32)((above * (1ULL << 32) + masked) / (word & -word));
		above = masked;
	}
	return bits;
}

/* The group DR's place in a list of `candidates`, at least one. `rp` is none in the SSM range. */
SHARED __u32 balance_index(const struct balance_masks *masks, __u32 candidates,
			   const struct addr *source, const struct addr *group,
			   const struct addr *rp)
{
	__u32 bits = balance_bits(group, &masks->group);

	if (addr_is_none(rp))
		bits ^= balance_bits(source, &masks->source);
	else if (!addr_is_none(&masks->rp))
		bits = balance_bits(rp, &masks->rp);
	return bits % candidates;
}
