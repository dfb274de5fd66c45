/* BFD on a link: our multipoint head, a tail for each other head, and classic sessions. */
#pragma once

#include "proto/neighbor/neighbor.h"

void bfd_create(struct link *link);
void bfd_destroy(struct link *link);
/* Adopts the discriminator in the kernel's table if the lease still holds. */
void bfd_start(struct link *link);
/* Call before the neighbours are freed. */
void bfd_stop(struct link *link, enum stop_reason reason);
/*
 * Starts, retimes or retires sessions to match the config, and whether this router sends Hellos
 * and has or is next in line for any flow. bfd_announced() follows the Hello.
 */
void bfd_review(struct link *link, bool is_heard, bool may_forward);
void bfd_announced(struct link *link);

/* A neighbour is new, or its Hello or its entry was read again. */
void bfd_neighbor_updated(struct neighbor *neighbor);
void bfd_neighbor_lost(struct neighbor *neighbor);
/* A classic packet that the kernel did not consume. The payload begins with the UDP header. */
void bfd_receive(struct link *link, const struct packet *packet);

/* For option 39; 0 leaves it out. */
uint32_t bfd_head_discriminator(const struct link *link);
/* The present, while the head is still Down and so no tail would miss it. */
nsec_t bfd_head_up_since(const struct link *link);
/* The lease that heartbeats renew; 0 if none do, and Hellos must. */
nsec_t bfd_lease(const struct link *link);

struct bfd_view {
	const char *kind; /* "head", "tail" or "classic" */
	struct addr peer; /* none for the head */
	enum bfd_state state;
	const char *note; /* why it is not running, or NULL */
	uint32_t local_discriminator, remote_discriminator;
	nsec_t tx_interval, rx_interval, detection_time;
	uint8_t multiplier;
	uint32_t flaps;
	nsec_t longest_gap;
	nsec_t since;
};

/* Visits every session, with fresh figures from the kernel. */
void bfd_visit(struct link *link, void (*visit)(const struct bfd_view *view, void *context),
	       void *context);
/* "admin-down", "down", "init" or "up" */
const char *bfd_state_name(enum bfd_state state);
