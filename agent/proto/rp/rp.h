/* Which RP serves a group: by its address (RFC 3956), the config, or a BSR (RFC 5059). */
#pragma once

#include "proto/neighbor/neighbor.h"

void rp_create(struct router *router);
void rp_destroy(struct router *router);

/* None in the SSM range, or if no RP is known. A change sets router->rps_changed. */
struct addr rp_for_group(const struct router *router, const struct addr *group);

void bootstrap_receive(struct link *link, const struct pim_message *message);
/* Sends the stored Bootstrap messages, for a neighbour that is new or has restarted. */
void bootstrap_resend(struct link *link);

struct rp_view {
	struct prefix groups;
	struct addr address;
	struct addr bsr; /* none for a static RP */
	uint8_t priority;
	nsec_t expires; /* NEVER if static */
};

void rp_visit(const struct router *router, void (*visit)(const struct rp_view *view, void *context),
	      void *context);
