/* How a flow's datagrams are read: by one of its key's own words, a named feed, or a given field.
 */
#pragma once

#include "sequence.h"

#define PAYLOAD_NUMBERED 0xff

/* All zero is the key's first word. */
struct payload_format {
	uint8_t word;		     /* its place in the key's choices, or PAYLOAD_NUMBERED */
	const char *feed_name;	     /* NULL unless it is a named feed */
	struct sequence_field field; /* under PAYLOAD_NUMBERED */
};
