/* Looks through netfilter's rules for one about multicast, which we forward before any applies. */
#pragma once

#include <stddef.h>

#include "addr.h"

enum netfilter_result {
	NETFILTER_NOTHING,
	NETFILTER_UNREAD,  /* in part: no permission, or too many rules to hold the loop up for */
	NETFILTER_DROPS,   /* a forward chain's policy drops what no rule accepts */
	NETFILTER_CONTROL, /* a rule drops IGMP or PIM */
	NETFILTER_GROUPS,  /* a rule on the forwarding path names routed groups */
};

struct netfilter_finding {
	enum netfilter_result result;
	char place[160]; /* such as "chain forward of table inet filter" */
};

/* The gravest finding, in nftables and in the legacy iptables. `patience` bounds its CPU time. */
struct netfilter_finding netfilter_examine(nsec_t patience);

/* For netfilter_legacy.c and netfilter_nft.c. */
__attribute__((format(printf, 3, 4))) void netfilter_note(struct netfilter_finding *finding,
							  enum netfilter_result result,
							  const char *format, ...);
/* Of the first bytes of a destination address. */
bool netfilter_names_groups(enum family family, const void *bytes, size_t length);
/* Of one of iptables' own matches, with its settings. */
bool netfilter_match_names_groups(const char *name, const void *bytes, size_t length);
void netfilter_examine_legacy(struct netfilter_finding *finding);
void netfilter_examine_nftables(struct netfilter_finding *finding, nsec_t patience);
