/* The tables of iptables-legacy and ip6tables-legacy. */
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <linux/netfilter_ipv4/ip_tables.h>
#include <linux/netfilter_ipv6/ip6_tables.h>

#include "base/address.h"
#include "base/memory.h"
#include "linux/netfilter.h"
#include "wire.h"

#define FORWARDING_HOOKS \
	(1 << NF_INET_PRE_ROUTING | 1 << NF_INET_FORWARD | 1 << NF_INET_POST_ROUTING)
#define TABLE_BYTES_MAX (16 << 20)

/* What is needed of a rule in either family. */
struct legacy_rule {
	const uint8_t *destination, *mask;
	unsigned protocol, hooks, size;
	const char *matches; /* up to the target */
	const struct xt_standard_target *target;
};

static struct legacy_rule read_rule(enum family family, const char *bytes)
{
	const struct ipt_entry *ipv4 = (const void *)bytes;
	const struct ip6t_entry *ipv6 = (const void *)bytes;

	if (family == FAMILY_IPV4)
		return (struct legacy_rule){(const void *)&ipv4->ip.dst,
					    (const void *)&ipv4->ip.dmsk,
					    ipv4->ip.proto,
					    ipv4->comefrom,
					    ipv4->next_offset,
					    (const char *)ipv4->elems,
					    (const void *)(bytes + ipv4->target_offset)};
	return (struct legacy_rule){(const void *)&ipv6->ipv6.dst,
				    (const void *)&ipv6->ipv6.dmsk,
				    ipv6->ipv6.proto,
				    ipv6->comefrom,
				    ipv6->next_offset,
				    (const char *)ipv6->elems,
				    (const void *)(bytes + ipv6->target_offset)};
}

static bool matches_name_groups(const struct legacy_rule *rule)
{
	for (const char *next = rule->matches; next < (const char *)rule->target;) {
		const struct xt_entry_match *match = (const void *)next;

		if (netfilter_match_names_groups(match->u.user.name, match->data,
						 match->u.match_size - sizeof(*match)))
			return true;
		next += match->u.match_size;
	}
	return false;
}

static enum netfilter_result judge(enum family family, const struct legacy_rule *rule,
				   bool is_forward_policy)
{
	const char *target = rule->target->target.u.user.name;
	bool drops = *target ? !strcmp(target, "REJECT") : rule->target->verdict == -NF_DROP - 1;
	uint8_t last[sizeof(struct addr)];

	for (size_t i = 0; i < family_address_size(family); i++)
		last[i] = rule->destination[i] | ~rule->mask[i];
	if (rule->hooks & FORWARDING_HOOKS &&
	    (matches_name_groups(rule) ||
	     (rule->mask[0] >= 0xf0 &&
	      netfilter_names_groups(family, last, family_address_size(family)))))
		return NETFILTER_GROUPS;
	if (drops && rule->hooks & (1 << NF_INET_PRE_ROUTING | 1 << NF_INET_LOCAL_IN) &&
	    (rule->protocol == PROTOCOL_IGMP || rule->protocol == PROTOCOL_PIM))
		return NETFILTER_CONTROL;
	return drops && is_forward_policy ? NETFILTER_DROPS : NETFILTER_NOTHING;
}

/* The requests have the same numbers and layouts in both families. */
static bool examine_table(struct netfilter_finding *finding, enum family family, int fd,
			  const char *name)
{
	int level = family == FAMILY_IPV4 ? IPPROTO_IP : IPPROTO_IPV6;
	struct ipt_getinfo info = {0};
	socklen_t length = sizeof(info);

	snprintf(info.name, sizeof(info.name), "%s", name);
	if (getsockopt(fd, level, IPT_SO_GET_INFO, &info, &length) || info.size > TABLE_BYTES_MAX)
		return false;
	length = sizeof(struct ipt_get_entries) + info.size;

	struct ipt_get_entries *table = xcalloc(length, 1);

	memcpy(table->name, info.name, sizeof(table->name));
	table->size = info.size;

	bool is_read = !getsockopt(fd, level, IPT_SO_GET_ENTRIES, table, &length);

	for (unsigned offset = 0; is_read && offset < info.size;) {
		struct legacy_rule rule =
			read_rule(family, (const char *)table->entrytable + offset);
		bool is_policy = info.valid_hooks & 1 << NF_INET_FORWARD &&
				 offset == info.underflow[NF_INET_FORWARD];

		netfilter_note(finding, judge(family, &rule, is_policy), "table %s of %s-legacy",
			       name, family == FAMILY_IPV4 ? "iptables" : "ip6tables");
		offset += rule.size;
	}
	free(table);
	return is_read;
}

/* Only tables that exist are asked for, since asking would create one. */
void netfilter_examine_legacy(struct netfilter_finding *finding)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		FILE *names = fopen(family == FAMILY_IPV4 ? "/proc/net/ip_tables_names"
							  : "/proc/net/ip6_tables_names",
				    "re");
		char name[XT_TABLE_MAXNAMELEN];

		if (!names)
			continue;
		while (fscanf(names, "%31s", name) == 1) {
			int fd =
				socket(family_domain(family), SOCK_RAW | SOCK_CLOEXEC, IPPROTO_RAW);

			if (fd < 0 || !examine_table(finding, family, fd, name))
				netfilter_note(finding, NETFILTER_UNREAD, "the legacy table %s",
					       name);
			if (fd >= 0)
				close(fd);
		}
		fclose(names);
	}
}
