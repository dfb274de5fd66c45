/* The Hello message on the wire (RFC 7761, 4.9.2). */
#pragma once

#include "gate.h"
#include "hello_summary.h"
#include "wire/pim.h"

#define HELLO_ADDRESSES_MAX 32

#define HELLO_FEED_NAMED_MAX 4

/*
 * pimlatch's own option, on LANs: what the sender could not deliver. A router that sends it covers
 * flows, and answers a question about one only while it really forwards it.
 */
struct hello_feed {
	bool present;
	bool is_downstream;   /* the link is its uplink, and all else is zero */
	bool is_new;	      /* its agent has just started, and knows of no earlier question */
	bool lost;	      /* it has no feed at all */
	bool cannot_register; /* it has no route to the RP of a source on this LAN */
	uint32_t lacking;     /* flows that another router has */
	struct flow_name named[HELLO_FEED_NAMED_MAX]; /* the first of those */
};

struct hello {
	struct hello_summary summary;
	bool has_prune_delay;
	bool tracking_support;
	uint16_t propagation_delay_ms;
	uint16_t override_interval_ms;
	struct addr addresses[HELLO_ADDRESSES_MAX]; /* the Address List */
	size_t address_count;
	uint32_t router_id; /* of the Interface ID option (RFC 6395); 0 if absent */
	uint32_t interface_id;
	bool has_balance_cap; /* RFC 8775 */
	uint8_t hash_algorithm;
	bool has_balance_list;
	struct balance_masks masks;
	struct addr candidates[BALANCE_CANDIDATES_MAX];
	size_t candidate_count; /* as on the wire: it may exceed the array */
	struct hello_feed feed;
	bool option_ignored; /* in whole or in part, for its length or its value */
};

/* Refuses exactly what the kernel refuses: an option that only the agent reads is never fatal. */
bool hello_parse(const struct pim_message *message, struct hello *hello);
/* Writes the PIM header too. */
void hello_write(struct writer *writer, enum family family, const struct hello *hello);
