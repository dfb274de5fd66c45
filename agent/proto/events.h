/* What the host tells the protocols. Each call returns with the links settled. */
#pragma once

#include "proto/host.h"

/* The clock and the config stay the caller's. */
struct router *router_create(void *host, struct clock *clock, const struct config *config,
			     uint64_t seed);
/* Destroy the links first. */
void router_destroy(struct router *router);
/*
 * The first step of a reload. The caller then reconfigures, creates and destroys links to match,
 * and only then frees the old config.
 */
void router_reconfigure(struct router *router, const struct config *config);
/* Unicast PIM for this host, from any interface. `link` is where it arrived, or NULL. */
void router_receive_unicast(struct router *router, struct link *link, const struct packet *packet);

/* The link waits until link_update() gives it a status in which it can run. */
struct link *link_create(struct router *router, void *host, const char *name, enum family family,
			 const struct interface_config *config, struct link_memory memory);
void link_update(struct link *link, const struct link_status *status);
/* A link keeps its kind: where link_can_become() is false, destroy it and create another. */
bool link_can_become(const struct link *link, const struct interface_config *config);
void link_reconfigure(struct link *link, const struct interface_config *config);
/*
 * Stops the link for good, and says whether link_destroy() would be quick. Until then ask again,
 * and neither update nor reconfigure it. Without this, link_destroy() may walk every flow.
 */
bool link_retire(struct link *link, enum stop_reason reason);
void link_destroy(struct link *link, enum stop_reason reason);

/* A control packet that the kernel programs passed up, from its IP header on. */
void link_receive(struct link *link, const uint8_t *bytes, size_t length);
/* The kernel's neighbour table differs from when it was last read, or the lease has lapsed. */
void link_table_changed(struct link *link);
/* Multipoint BFD came from a router whose Hello has not announced it. */
void link_unknown_head(struct link *link, const struct addr *source);
/* The kernel throttles each kind but DATA_REGISTER, and repeats it while its cause lasts. */
void link_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group, const uint8_t *packet, size_t length);
