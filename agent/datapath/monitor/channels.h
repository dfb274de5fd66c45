/* A channel is a monitored flow. Once a second this reads each monitor, and tells its news. */
#pragma once

#include "datapath/monitor/rates.h"

/* From the least to the most urgent. */
enum channel_state {
	CHANNEL_IDLE, /* it is not wanted, or only just */
	CHANNEL_OK,
	CHANNEL_WRONG_PAYLOAD,
	CHANNEL_SILENT, /* it is wanted, and has never come */
	CHANNEL_DOUBLED,
	CHANNEL_LOSSY,
	CHANNEL_STALLED,
};

/* So long after its last lost or doubled packet, a channel is in order again. */
#define CHANNEL_TROUBLE_TIME (10 * SEC_NS)

struct channel_view {
	struct flow_name flow;
	const char *name;   /* or NULL */
	const char *format; /* as in the config; "custom" for a field */
	const char *unit;   /* of the next five counts, in the plural; NULL if there are none */
	enum channel_state state;
	uint64_t lost, doubled, reordered;
	uint64_t confirmed_lost; /* a second ago and since, so that it never falls */
	uint64_t unexpected, unmeasured, restarts, stalls;
	uint64_t packets, bytes;
	struct flow_rates rates;
	nsec_t longest_gap, recent_gap; /* ever, and in the last minute */
};

/* A link's wanted channels with one kind of trouble. */
struct channel_trouble {
	uint32_t count;
	enum channel_state state; /* the most urgent, which is the example's */
	struct flow_name example;
};

struct channel_troubles {
	struct channel_trouble damaged; /* doubled or lossy, so the router is not healthy */
	/* The source may be off the air. If another router has the flow, cover finds it lacking. */
	struct channel_trouble stalled;	   /* or silent */
	struct channel_trouble unmeasured; /* its payload is wrong */
};

struct monitor;

struct channels *channels_open(struct datapath *datapath);
void channels_close(struct channels *channels);
/* Tells what is still untold, as the monitor is about to be freed. */
void channels_end(struct datapath *datapath, struct monitor *monitor);

/* False for a flow that is not monitored. A view is valid until the loop's next turn. */
bool channels_find(const struct datapath *datapath, const struct flow_name *name,
		   struct channel_view *view);
/* From a cursor of 0; false at the end. A (*,G) is left out while the group has sources. */
bool channels_next(const struct datapath *datapath, uint32_t *cursor, struct channel_view *view);
struct channel_troubles channels_troubles(const struct link *link);
