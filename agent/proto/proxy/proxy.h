/* The host side of IGMP and MLD, on an uplink that is a proxy (RFC 4605). */
#pragma once

#include "proto/membership/membership.h"

void proxy_create(struct link *link);
void proxy_destroy(struct link *link);
void proxy_start(struct link *link);
void proxy_stop(struct link *link, enum stop_reason reason);
/* Whether its groups are too many to leave at once. */
bool proxy_stop_is_long(const struct link *link);
/* Once the tree has taken its interests back: whether that has been reported. Ask until it has. */
bool proxy_has_left(struct link *link);
void proxy_receive(struct link *link, const struct packet *packet);

/* What the LANs want through this uplink, merged by the tree. `source` is none for (*,G). */
void proxy_set_interest(struct link *link, const struct addr *source, const struct addr *group,
			enum interest interest);
