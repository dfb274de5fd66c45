/*
 * The one place that orders the protocols. Each uses only those before it in this list:
 *
 *	neighbor, bfd, membership, proxy, rp, election, balance, tree, register, cover
 *
 * None calls a later one. It records the fact and marks its link, and settle() does the rest.
 */
#pragma once

#include "proto/link.h"

void settle(struct router *router);
/* For router->settling. */
void settle_due(struct timer *timer);
