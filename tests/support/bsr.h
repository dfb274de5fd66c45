/* What only a BSR writes. The agent passes RPs on as they came. */
#pragma once

#include "wire/bootstrap.h"

static inline void bootstrap_write_rp(struct writer *writer, const struct bootstrap_rp *rp)
{
	pim_write_unicast(writer, &rp->address);
	write_u16(writer, rp->holdtime);
	write_u8(writer, rp->priority);
	write_u8(writer, 0);
}
