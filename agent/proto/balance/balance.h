/* DR load balancing (RFC 8775): the list of group DRs, and which flows are this router's. */
#pragma once

#include "proto/link.h"
#include "wire/hello.h"

void balance_create(struct link *link);
void balance_destroy(struct link *link);
/* Adopts the list in the kernel's table. Call it before the first Hello. */
void balance_start(struct link *link);
void balance_stop(struct link *link);
/* Picks the list. The kernel gets it from balance_announced(), which follows the Hello. */
void balance_review(struct link *link);
void balance_announced(struct link *link);

void balance_fill_hello(const struct link *link, struct hello *hello);
/* A list is in force, so balance_group_dr() and not the role says who serves local members. */
bool balance_active(const struct link *link);
bool balance_is_candidate(const struct link *link);
/* `source` is none for (*,G), and `rp` is none in the SSM range. */
struct addr balance_group_dr(const struct link *link, const struct addr *source,
			     const struct addr *group, const struct addr *rp);
