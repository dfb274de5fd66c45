#include "linux/netfilter.h"

#include <string.h>

#include "base/log.h"

void netfilter_note(struct netfilter_finding *finding, enum netfilter_result result,
		    const char *format, ...)
{
	if (result <= finding->result)
		return;
	finding->result = result;
	text_format(finding->place, format);
}

/* A range that only begins with the link-local groups, as 224.0.0.0/4 does, has more than those. */
bool netfilter_names_groups(enum family family, const void *bytes, size_t length)
{
	uint8_t last[sizeof(struct addr)];

	if (!length || length > family_address_size(family))
		return false;
	memset(last, 0xff, sizeof(last));
	memcpy(last, bytes, length);

	struct addr address = addr_from_bytes(family, last);

	return addr_is_multicast(&address) && !addr_is_link_local_group(&address);
}

struct netfilter_finding netfilter_examine(nsec_t patience)
{
	struct netfilter_finding finding = {0};

	netfilter_examine_nftables(&finding, patience);
	netfilter_examine_legacy(&finding);
	return finding;
}
