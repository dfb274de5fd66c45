/* A flow's output, as the protocols and the kernel both speak of it: its mode, and its watch. */
#pragma once

#include "types.h"

/* Pinned. To a release that knows only the first two, the third is gated. */
enum output_mode {
	OUTPUT_ALWAYS,	/* for a router's Join */
	OUTPUT_GATED,	/* for members. An uplink has the gate of the flow's input. */
	OUTPUT_STANDBY, /* closed whatever the gate says, but watched and covered */
};

enum watch_order {
	WATCH_READ,
	WATCH_ARM,    /* as any other sender's copy does */
	WATCH_DISARM, /* also starts our own run over */
	WATCH_PEEK,   /* the only order that does not set when the watch next reports */
};

/* All zero but `last_own` where there is no watch. A time of 0 is never. */
struct watch_view {
	nsec_t last_own; /* our copy came and was fit for this LAN (TTL, MTU), whatever the gate */
	nsec_t last_other; /* another sender's copy came on the LAN */
	__u8 other_mac[6];
	bool armed;
	bool missing;  /* we stand by, and our copies have gone unanswered; if armed, we cover */
	bool starved;  /* the other's copies have come for the wait, and ours have not */
	bool overlaps; /* we send, and both sides' copies have flowed for too long */
};
