/* The groups that this host's own stack has joined. */
#pragma once

#include "base/address.h"

typedef void joined_group_fn(uint32_t ifindex, const struct addr *group, void *context);

void joined_groups_visit(joined_group_fn *visit, void *context);
