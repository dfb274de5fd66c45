#include "linux/joined_groups.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "linux/procfs.h"

struct reading {
	joined_group_fn *visit;
	void *context;
	uint32_t ifindex;
};

/* An interface has a line, and then each of its groups an indented one, as a raw word. */
static bool take_ipv4(const char *line, void *context)
{
	struct reading *reading = context;

	if (isdigit((unsigned char)*line)) {
		reading->ifindex = strtoul(line, NULL, 10);
	} else {
		struct addr group = addr_from_ipv4(strtoul(line, NULL, 16));

		reading->visit(reading->ifindex, &group, reading->context);
	}
	return false;
}

/* Index, name and group. */
static bool take_ipv6(const char *line, void *context)
{
	const struct reading *reading = context;
	const char *digits = procfs_column(line, 2);
	struct addr group;

	if (strlen(digits) < 2 * sizeof(group))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(group.words); i++) {
		char word[9] = "";

		memcpy(word, digits + 8 * i, 8);
		group.words[i] = be32(strtoul(word, NULL, 16));
	}
	reading->visit(strtoul(line, NULL, 10), &group, reading->context);
	return false;
}

void joined_groups_visit(joined_group_fn *visit, void *context)
{
	struct reading reading = {.visit = visit, .context = context};

	procfs_any("igmp", take_ipv4, &reading);
	procfs_any("igmp6", take_ipv6, &reading);
}
