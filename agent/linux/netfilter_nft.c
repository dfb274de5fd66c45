/* The rules of nftables, and so of iptables-nft: from the hooks that we bypass, along the jumps. */
#include <errno.h>
#include <netinet/in.h>
#include <string.h>
#include <time.h>

#include <linux/if_packet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nf_tables_compat.h>
#include <linux/netfilter/nfnetlink.h>

#include "base/memory.h"
#include "linux/netfilter.h"
#include "linux/netlink.h"
#include "wire.h"

#define IPV4_PROTOCOL_OFFSET 9
#define IPV4_DESTINATION_OFFSET 16
#define IPV6_DESTINATION_OFFSET 24
/* More than any of the kinds of attribute that are read here has. */
#define ATTRIBUTES_MAX 16

/* What an expression has put in the register that the next one tests. */
enum nft_operand {
	OPERAND_OTHER,
	OPERAND_IPV4_DESTINATION,
	OPERAND_IPV6_DESTINATION,
	OPERAND_PACKET_TYPE,
	OPERAND_ADDRESS_TYPE,
	OPERAND_PROTOCOL,
};

/* A chain or a set that is yet to be read. */
struct nft_place {
	uint8_t family;
	bool is_set;
	bool forwards;		  /* forwarded packets come here, and not only the host's own */
	enum nft_operand operand; /* that a set is searched for */
	char table[NFT_NAME_MAXLEN], name[NFT_NAME_MAXLEN];
};

struct nft_search {
	struct netfilter_finding *finding;
	struct mnl_socket *socket;
	nsec_t deadline;
	struct nft_place *places;
	size_t count;
	struct nft_place here;
};

struct nft_rule {
	enum nft_operand operand;
	uint8_t mask[sizeof(struct addr)]; /* of the operand */
	bool names_groups, names_control, drops;
};

struct nft_attributes {
	const struct nlattr *at[ATTRIBUTES_MAX];
};

/* The thread's own, so that a busy host does not cut the search short. */
static nsec_t thread_time(void)
{
	struct timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	return time.tv_sec * SEC_NS + time.tv_nsec;
}

static struct nft_attributes open_nest(const struct nlattr *nest)
{
	struct nft_attributes inner = {0};

	if (nest)
		netlink_index(mnl_attr_get_payload(nest), mnl_attr_get_payload_len(nest), inner.at,
			      ATTRIBUTES_MAX);
	return inner;
}

static uint32_t number_of(const struct nlattr *attribute)
{
	return ntohl(netlink_u32(attribute));
}

static const char *text_of(const struct nlattr *attribute)
{
	return attribute && mnl_attr_validate(attribute, MNL_TYPE_NUL_STRING) == 0
		       ? mnl_attr_get_str(attribute)
		       : "";
}

static void note(struct nft_search *search, enum netfilter_result result)
{
	static const char *const families[NFPROTO_NUMPROTO] = {[NFPROTO_INET] = "inet",
							       [NFPROTO_IPV4] = "ip",
							       [NFPROTO_IPV6] = "ip6",
							       [NFPROTO_NETDEV] = "netdev"};
	const struct nft_place *here = &search->here;

	netfilter_note(search->finding, result, "%s %.48s of table %s %.48s",
		       here->is_set ? "set" : "chain", here->name, families[here->family],
		       here->table);
}

/* In the table at hand. */
static void plan(struct nft_search *search, const char *name, bool is_set, enum nft_operand operand)
{
	struct nft_place place = search->here;

	place.is_set = is_set;
	place.operand = operand;
	snprintf(place.name, sizeof(place.name), "%s", name);
	for (size_t i = 0; i < search->count; i++) {
		const struct nft_place *old = &search->places[i];

		if (!strcmp(old->name, name) && !strcmp(old->table, place.table) &&
		    old->family == place.family && old->is_set == is_set &&
		    old->operand == operand && old->forwards >= place.forwards)
			return;
	}
	search->places = xgrow(search->places, search->count, sizeof(place));
	search->places[search->count++] = place;
}

static void take_chain(struct nft_search *search, const struct nfgenmsg *header,
		       struct nft_attributes chain)
{
	uint8_t family = header->nfgen_family;
	uint32_t hook = number_of(open_nest(chain.at[NFTA_CHAIN_HOOK]).at[NFTA_HOOK_HOOKNUM]);
	bool is_ip = family == NFPROTO_INET || family == NFPROTO_IPV4 || family == NFPROTO_IPV6;

	if (!chain.at[NFTA_CHAIN_HOOK] ||
	    !(is_ip ? hook != NF_INET_LOCAL_OUT
		    : family == NFPROTO_NETDEV && hook == NF_NETDEV_INGRESS))
		return;
	search->here = (struct nft_place){.family = family,
					  .forwards = !is_ip || hook != NF_INET_LOCAL_IN};
	snprintf(search->here.table, NFT_NAME_MAXLEN, "%s", text_of(chain.at[NFTA_CHAIN_TABLE]));
	snprintf(search->here.name, NFT_NAME_MAXLEN, "%s", text_of(chain.at[NFTA_CHAIN_NAME]));
	plan(search, text_of(chain.at[NFTA_CHAIN_NAME]), false, OPERAND_OTHER);
	if (is_ip && hook == NF_INET_FORWARD && chain.at[NFTA_CHAIN_POLICY] &&
	    number_of(chain.at[NFTA_CHAIN_POLICY]) == NF_DROP)
		note(search, NETFILTER_DROPS);
}

/* Subtracts 1 from a number in network order. False if it was 0. */
static bool step_back(uint8_t *bytes, size_t length)
{
	while (length--)
		if (bytes[length]--)
			return true;
	return false;
}

/* A value that the operand is held against. An interval's end lies just past the interval. */
static void take_value(struct nft_rule *rule, const struct nlattr *data, bool is_end)
{
	const struct nlattr *value = open_nest(data).at[NFTA_DATA_VALUE];
	size_t length = value ? MIN(mnl_attr_get_payload_len(value), sizeof(rule->mask)) : 0;
	uint8_t last[sizeof(rule->mask)] = {0};

	for (size_t i = 0; i < length; i++)
		last[i] = ((const uint8_t *)mnl_attr_get_payload(value))[i] | ~rule->mask[i];
	if (is_end && !step_back(last, length))
		return;
	if (rule->operand == OPERAND_IPV4_DESTINATION || rule->operand == OPERAND_IPV6_DESTINATION)
		rule->names_groups |=
			rule->mask[0] >= 0xf0 &&
			netfilter_names_groups(rule->operand == OPERAND_IPV4_DESTINATION
						       ? FAMILY_IPV4
						       : FAMILY_IPV6,
					       last, length);
	rule->names_groups |=
		(rule->operand == OPERAND_PACKET_TYPE && last[0] == PACKET_MULTICAST) ||
		(rule->operand == OPERAND_ADDRESS_TYPE && netlink_u32(value) == RTN_MULTICAST);
	rule->names_control |= rule->operand == OPERAND_PROTOCOL &&
			       (last[0] == PROTOCOL_IGMP || last[0] == PROTOCOL_PIM);
}

static void take_verdict(struct nft_search *search, struct nft_rule *rule,
			 const struct nlattr *data)
{
	struct nft_attributes verdict = open_nest(open_nest(data).at[NFTA_DATA_VERDICT]);

	if (verdict.at[NFTA_VERDICT_CHAIN])
		plan(search, text_of(verdict.at[NFTA_VERDICT_CHAIN]), false, OPERAND_OTHER);
	rule->drops |= verdict.at[NFTA_VERDICT_CODE] &&
		       number_of(verdict.at[NFTA_VERDICT_CODE]) == NF_DROP;
}

static void load(struct nft_rule *rule, enum nft_operand operand)
{
	rule->operand = operand;
	memset(rule->mask, 0xff, sizeof(rule->mask));
}

static enum nft_operand payload_operand(uint8_t family, struct nft_attributes payload)
{
	uint32_t offset = number_of(payload.at[NFTA_PAYLOAD_OFFSET]);

	if (number_of(payload.at[NFTA_PAYLOAD_BASE]) != NFT_PAYLOAD_NETWORK_HEADER)
		return OPERAND_OTHER;
	if (offset == IPV6_DESTINATION_OFFSET && family != NFPROTO_IPV4)
		return OPERAND_IPV6_DESTINATION;
	if (family == NFPROTO_IPV6)
		return OPERAND_OTHER;
	if (offset == IPV4_DESTINATION_OFFSET)
		return OPERAND_IPV4_DESTINATION;
	return offset == IPV4_PROTOCOL_OFFSET ? OPERAND_PROTOCOL : OPERAND_OTHER;
}

static bool match_names_groups(struct nft_attributes match)
{
	const struct nlattr *info = match.at[NFTA_MATCH_INFO];

	return info && netfilter_match_names_groups(text_of(match.at[NFTA_MATCH_NAME]),
						    mnl_attr_get_payload(info),
						    mnl_attr_get_payload_len(info));
}

static void take_expression(struct nft_search *search, struct nft_rule *rule, const char *name,
			    struct nft_attributes data)
{
	if (!strcmp(name, "payload")) {
		load(rule, payload_operand(search->here.family, data));
	} else if (!strcmp(name, "meta")) {
		uint32_t key = number_of(data.at[NFTA_META_KEY]);

		load(rule, key == NFT_META_PKTTYPE   ? OPERAND_PACKET_TYPE
			   : key == NFT_META_L4PROTO ? OPERAND_PROTOCOL
						     : OPERAND_OTHER);
	} else if (!strcmp(name, "fib")) {
		load(rule, number_of(data.at[NFTA_FIB_RESULT]) == NFT_FIB_RESULT_ADDRTYPE
				   ? OPERAND_ADDRESS_TYPE
				   : OPERAND_OTHER);
	} else if (!strcmp(name, "bitwise")) {
		const struct nlattr *mask =
			open_nest(data.at[NFTA_BITWISE_MASK]).at[NFTA_DATA_VALUE];

		if (mask)
			memcpy(rule->mask, mnl_attr_get_payload(mask),
			       MIN(mnl_attr_get_payload_len(mask), sizeof(rule->mask)));
	} else if (!strcmp(name, "cmp")) {
		take_value(rule, data.at[NFTA_CMP_DATA], false);
	} else if (!strcmp(name, "range")) {
		take_value(rule, data.at[NFTA_RANGE_TO_DATA], false);
	} else if (!strcmp(name, "lookup")) {
		if (rule->operand || data.at[NFTA_LOOKUP_DREG])
			plan(search, text_of(data.at[NFTA_LOOKUP_SET]), true, rule->operand);
	} else if (!strcmp(name, "immediate")) {
		take_verdict(search, rule, data.at[NFTA_IMMEDIATE_DATA]);
	} else {
		rule->names_groups |= !strcmp(name, "match") && match_names_groups(data);
		rule->drops |= !strcmp(name, "reject") ||
			       (!strcmp(name, "target") &&
				!strcmp(text_of(data.at[NFTA_TARGET_NAME]), "REJECT"));
		load(rule, OPERAND_OTHER);
	}
}

static void judge(struct nft_search *search, const struct nft_rule *rule)
{
	if (rule->names_groups && search->here.forwards)
		note(search, NETFILTER_GROUPS);
	if (rule->names_control && rule->drops)
		note(search, NETFILTER_CONTROL);
}

static void take_rule(struct nft_search *search, const struct nlattr *expressions)
{
	struct nft_rule rule = {0};
	const struct nlattr *item;

	mnl_attr_for_each_nested(item, expressions) {
		struct nft_attributes expression = open_nest(item);

		take_expression(search, &rule, text_of(expression.at[NFTA_EXPR_NAME]),
				open_nest(expression.at[NFTA_EXPR_DATA]));
	}
	judge(search, &rule);
}

static void take_elements(struct nft_search *search, const struct nlattr *elements)
{
	const struct nlattr *item;

	mnl_attr_for_each_nested(item, elements) {
		struct nft_attributes element = open_nest(item);
		struct nft_rule rule = {0};

		load(&rule, search->here.operand);
		take_value(&rule, element.at[NFTA_SET_ELEM_KEY],
			   number_of(element.at[NFTA_SET_ELEM_FLAGS]) & NFT_SET_ELEM_INTERVAL_END);
		take_verdict(search, &rule, element.at[NFTA_SET_ELEM_DATA]);
		judge(search, &rule);
	}
}

static int take_message(const struct nlmsghdr *message, void *search)
{
	struct nft_attributes top = {0};
	const struct nfgenmsg *header =
		netlink_parse(message, sizeof(*header), top.at, ATTRIBUTES_MAX);
	unsigned type = NFNL_MSG_TYPE(message->nlmsg_type);

	if (header && type == NFT_MSG_NEWCHAIN)
		take_chain(search, header, top);
	else if (type == NFT_MSG_NEWRULE && top.at[NFTA_RULE_EXPRESSIONS])
		take_rule(search, top.at[NFTA_RULE_EXPRESSIONS]);
	else if (type == NFT_MSG_NEWSETELEM && top.at[NFTA_SET_ELEM_LIST_ELEMENTS])
		take_elements(search, top.at[NFTA_SET_ELEM_LIST_ELEMENTS]);
	return MNL_CB_OK;
}

/* Of the place at hand, or of all chains. Returns 0, or an errno. */
static int dump(struct nft_search *search, unsigned type)
{
	_Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER_SIZE];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct nfgenmsg *header = mnl_nlmsg_put_extra_header(request, sizeof(*header));
	bool is_set = type == NFT_MSG_GETSETELEM;
	int status = MNL_CB_OK;

	request->nlmsg_type = NFNL_SUBSYS_NFTABLES << 8 | type;
	request->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
	if (type != NFT_MSG_GETCHAIN) {
		header->nfgen_family = search->here.family;
		mnl_attr_put_strz(request,
				  is_set ? (int)NFTA_SET_ELEM_LIST_TABLE : (int)NFTA_RULE_TABLE,
				  search->here.table);
		mnl_attr_put_strz(request,
				  is_set ? (int)NFTA_SET_ELEM_LIST_SET : (int)NFTA_RULE_CHAIN,
				  search->here.name);
	}
	if (mnl_socket_sendto(search->socket, request, request->nlmsg_len) < 0)
		return errno;
	while (status == MNL_CB_OK) {
		ssize_t length = recv(mnl_socket_get_fd(search->socket), buffer, sizeof(buffer),
				      MSG_DONTWAIT);

		status = length < 0 ? MNL_CB_ERROR
				    : mnl_cb_run(buffer, length, 0, 0, take_message, search);
		if (status == MNL_CB_OK && thread_time() > search->deadline)
			return ETIME;
	}
	return status == MNL_CB_ERROR ? errno : 0;
}

static int search_all(struct nft_search *search)
{
	int error = dump(search, NFT_MSG_GETCHAIN);

	/* The kernel has no nftables. */
	if (error == EINVAL || error == EOPNOTSUPP)
		return 0;
	for (size_t i = 0;
	     !error && i < search->count && search->finding->result < NETFILTER_GROUPS; i++) {
		search->here = search->places[i];
		error = thread_time() > search->deadline
				? ETIME
				: dump(search,
				       search->here.is_set ? NFT_MSG_GETSETELEM : NFT_MSG_GETRULE);
	}
	return error;
}

void netfilter_examine_nftables(struct netfilter_finding *finding, nsec_t patience)
{
	struct nft_search search = {finding, mnl_socket_open2(NETLINK_NETFILTER, SOCK_CLOEXEC),
				    .deadline = thread_time() + patience};
	int error = search.socket ? search_all(&search) : errno;

	if (error && error != EPROTONOSUPPORT)
		netfilter_note(finding, NETFILTER_UNREAD, "nftables: %s",
			       error == ETIME ? "too many rules" : strerror(error));
	netlink_close(search.socket);
	free(search.places);
}
