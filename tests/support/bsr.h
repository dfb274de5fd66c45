/* What only a BSR writes. The agent passes RPs on as they came. */
#pragma once

#include "wire/bootstrap.h"

static inline void bootstrap_write_rp(struct writer *writer, const struct bootstrap_rp *rp)
{
	pim_write_unicast(writer, &rp->address);
	writer_u16(writer, rp->holdtime);
	writer_u8(writer, rp->priority);
	writer_u8(writer, 0);
}
