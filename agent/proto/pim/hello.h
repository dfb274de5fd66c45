/* The Hello message on the wire (RFC 7761, 4.9.2). */
#pragma once

#include "hello_summary.h"
#include "proto/pim/message.h"

#define HELLO_ADDRESSES_MAX 32

struct hello {
	struct hello_summary summary;
	bool has_prune_delay;
	bool tracking_support;
	uint16_t propagation_delay_ms;
	uint16_t override_interval_ms;
	struct addr addresses[HELLO_ADDRESSES_MAX]; /* the Address List */
	size_t address_count;
	uint32_t router_id;   /* of the Interface ID option; 0 if absent */
	bool has_balance_cap; /* RFC 8775 */
	uint8_t hash_algorithm;
	bool has_balance_list;
	struct balance_masks masks;
	struct addr candidates[BALANCE_CANDIDATES_MAX];
	size_t candidate_count; /* as on the wire: it may exceed the array */
};

bool hello_parse(const struct pim_message *message, struct hello *hello);
/* Writes the PIM header too. */
void hello_write(struct writer *writer, enum family family, const struct hello *hello);
