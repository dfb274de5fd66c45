/* The checks on a received BFD packet, the same in kernel and agent (RFC 8562, 5.13). */
#pragma once

#include "wire.h"

enum bfd_fault {
	BFD_FAULT_NONE,
	BFD_FAULT_MALFORMED,
	BFD_FAULT_TTL,
	BFD_FAULT_AUTHENTICATED,
};

/* `size` is that of the UDP payload. The fields of `control` that lie past it are not used. */
SHARED enum bfd_fault bfd_check(const struct bfd_control *control, __u32 size, __u8 ttl)
{
	if (size < sizeof(*control) || control->version_diagnostic >> 5 != BFD_VERSION ||
	    control->length < sizeof(*control) || control->length > size || !control->multiplier ||
	    !control->my_discriminator)
		return BFD_FAULT_MALFORMED;
	if (control->state_flags & BFD_AUTHENTICATED)
		return BFD_FAULT_AUTHENTICATED;
	return ttl == BFD_TTL ? BFD_FAULT_NONE : BFD_FAULT_TTL; /* RFC 5881, 5 */
}

SHARED enum bfd_fault bfd_check_multipoint(const struct bfd_control *control, __u32 size, __u8 ttl)
{
	enum bfd_fault fault = bfd_check(control, size, ttl);

	if (fault)
		return fault;
	/* An interval of zero is reserved (RFC 5880, 4.1), and would fail the head at once. */
	if (!(control->state_flags & BFD_MULTIPOINT) || control->your_discriminator ||
	    bfd_control_state(control) == BFD_INIT || !control->desired_tx_us)
		return BFD_FAULT_MALFORMED;
	return BFD_FAULT_NONE;
}

SHARED enum bfd_fault bfd_check_classic(const struct bfd_control *control, __u32 size, __u8 ttl)
{
	enum bfd_fault fault = bfd_check(control, size, ttl);

	if (fault)
		return fault;
	if (control->state_flags & BFD_MULTIPOINT ||
	    (!control->your_discriminator && bfd_control_state(control) >= BFD_INIT))
		return BFD_FAULT_MALFORMED;
	return BFD_FAULT_NONE;
}
