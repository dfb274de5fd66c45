/* How `by` and `as` read a datagram: by a word such as `rtp`, a named feed, or a given field. */
#pragma once

#include "sequence.h"

#define PAYLOAD_NUMBERED 0xff

/* All zero is the default: the key's first choice. */
struct payload_format {
	uint8_t word;		     /* its place in the key's choices, or PAYLOAD_NUMBERED */
	const char *feed_name;	     /* NULL unless it is a named feed */
	struct sequence_field field; /* under PAYLOAD_NUMBERED */
};
