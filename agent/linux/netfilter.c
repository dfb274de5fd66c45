#include "linux/netfilter.h"

#include <netinet/in.h>
#include <string.h>

#include <linux/if_packet.h>
#include <linux/netfilter/xt_addrtype.h>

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

/* The settings of each begin with the field that is read here. */
bool netfilter_match_names_groups(const char *name, const void *bytes, size_t length)
{
	union {
		int packet_type;
		struct xt_addrtype_info_v1 types;
	} settings = {0};

	memcpy(&settings, bytes, MIN(length, sizeof(settings)));
	return (!strcmp(name, "pkttype") && settings.packet_type == PACKET_MULTICAST) ||
	       (!strcmp(name, "addrtype") && settings.types.dest & XT_ADDRTYPE_MULTICAST);
}

struct netfilter_finding netfilter_examine(nsec_t patience)
{
	struct netfilter_finding finding = {0};

	netfilter_examine_nftables(&finding, patience);
	netfilter_examine_legacy(&finding);
	return finding;
}
