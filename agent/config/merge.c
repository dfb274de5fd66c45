#include "config/merge.h"

#include <string.h>

#include "base/memory.h"
#include "config/schema.h"
#include "config/text.h"

#define MEMORY_MAX (4096 * MEGABYTE)

static bool read_ports(const struct document *document, const struct key *key,
		       const struct node *node, void *field)
{
	const struct key port = {.name = key->name, .size = sizeof(uint16_t), RANGE(1, UINT16_MAX)};
	uint16_t *ports = field;

	if (document_length(node) > MERGE_PORTS)
		return document_refuse(document, node->line, "%s: more than %u ports", key->name,
				       MERGE_PORTS);
	for (size_t i = 0; i < document_length(node); i++) {
		if (!schema_number.read(document, &port, document_item(node, i), &ports[i]))
			return false;
		for (size_t k = 0; k < i; k++)
			if (ports[k] == ports[i])
				return schema_refuse(document, key, document_item(node, i),
						     "is repeated");
	}
	return true;
}

static size_t port_count(const uint16_t *ports)
{
	size_t count = 0;

	while (count < MERGE_PORTS && ports[count])
		count++;
	return count;
}

static json_t *write_ports(const struct key *key UNUSED, const void *field)
{
	const uint16_t *ports = field;
	json_t *list = json_array();

	for (size_t i = 0; i < port_count(ports); i++)
		json_array_append_new(list, json_integer(ports[i]));
	return list;
}

static bool read_uplinks(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	char(*names)[INTERFACE_NAME_SIZE] = field;

	if (document_length(node) && document_length(node) != MERGE_PATHS)
		return document_refuse(document, node->line, "%s: name two, one for each path",
				       key->name);
	for (size_t i = 0; i < document_length(node); i++) {
		const struct node *item = document_item(node, i);

		if (!schema_expect_scalar(document, key, item))
			return false;
		if (!*item->text || strlen(item->text) >= INTERFACE_NAME_SIZE ||
		    strpbrk(item->text, "*?["))
			return schema_refuse(document, key, item,
					     "is not the name of an interface");
		snprintf(names[i], sizeof(names[i]), "%s", item->text);
	}
	return true;
}

static json_t *write_uplinks(const struct key *key UNUSED, const void *field)
{
	const char *names = field;

	return *names ? json_pack("[ss]", names, names + INTERFACE_NAME_SIZE) : json_array();
}

static const struct value_type port_list = {read_ports, write_ports};
static const struct value_type uplink_pair = {read_uplinks, write_uplinks};

/* clang-format off */
#define OWNER struct merge_end
static const struct key with_keys[] = {
	{"group",  &schema_address, FIELD(name.group)},
	{"source", &schema_source,  FIELD(name.source)},
	{"port",   &port_list,      FIELD(ports)},
	{0},
};
#undef OWNER

#define OWNER struct merge_config
const struct key merge_keys[] = {
	{"groups",  &schema_group_ranges,   FIELD(groups)},
	{"group",   &schema_address,        FIELD(first.name.group)},
	{"source",  &schema_source,         FIELD(first.name.source)},
	{"port",    &port_list,             FIELD(first.ports)},
	{"with",    &schema_section,        FIELD(with), .keys = with_keys},
	{"uplinks", &uplink_pair,           FIELD(uplinks)},
	{"by",      &schema_payload_format, FIELD(by), CHOICES("payload", "rtp")},
	{"skew",    &schema_duration,       FIELD(skew), RANGE(150 * USEC, 450 * MSEC)},
	{"order",   &schema_choice,         FIELD(keeps_order), CHOICES("arrival", "sent")},
	{"rate",    &schema_number,         FIELD(rate), RANGE(1, 10000000)},
	{0},
};
#undef OWNER
/* clang-format on */

static const char *const twin_keys[] = {"group", "source", "port", "with"};

static bool is_named(const struct merge_end *end, const struct flow_name *name)
{
	return addr_equal(&end->name.group, &name->group) &&
	       addr_equal(&end->name.source, &name->source);
}

bool merge_is_twin(const struct merge_config *entry, const struct flow_name *name)
{
	return is_named(&entry->with, name);
}

const struct merge_config *config_find_merge(const struct config *config,
					     const struct flow_name *name)
{
	const struct merge_config *best = NULL;
	uint8_t longest = 0;

	for (size_t i = 0; i < config->merge_count; i++) {
		const struct merge_config *entry = &config->merges[i];

		if (is_named(&entry->first, name) || is_named(&entry->with, name))
			return entry;
		for (size_t k = 0; k < entry->groups.count; k++) {
			const struct prefix *range = &entry->groups.items[k];

			if (range->length > longest && prefix_contains(range, &name->group)) {
				longest = range->length;
				best = entry;
			}
		}
	}
	return best;
}

static const char *end_problem(const struct merge_end *end)
{
	const struct flow_name *name = &end->name;

	if (!addr_is_multicast(&name->group) || addr_is_link_local_group(&name->group))
		return "each of the two flows needs a `group` that routers forward";
	if (addr_is_none(&name->source) || addr_is_ipv6_link_local(&name->source))
		return "each of the two flows needs a routable `source`";
	if (addr_family(&name->source) != addr_family(&name->group))
		return "a group and its source are of different families";
	return NULL;
}

static const char *twin_problem(const struct merge_config *entry)
{
	const char *problem = end_problem(&entry->first) ?: end_problem(&entry->with);

	if (problem)
		return problem;
	if (addr_family(&entry->first.name.group) != addr_family(&entry->with.name.group))
		return "the two flows are of different families";
	if (merge_is_twin(entry, &entry->first.name))
		return "`with` names the same flow; for one flow over two paths, use `groups`";
	if (port_count(entry->first.ports) != port_count(entry->with.ports))
		return "give both flows the same number of ports, or neither a `port`";
	return NULL;
}

static bool check_kind(const struct document *document, const struct node *node,
		       const struct merge_config *entry)
{
	const char *problem = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(twin_keys) && !merge_has_twin(entry); i++)
		if (document_find(node, twin_keys[i]))
			return document_refuse(document, node->line,
					       "merge: `%s` is for two flows, and `groups` for one "
					       "flow over two paths",
					       twin_keys[i]);
	if (merge_has_twin(entry))
		problem =
			document_find(node, "with")
				? twin_problem(entry)
				: "this entry needs `groups`, or else `group`, `source` and `with`";
	if (problem)
		return document_refuse(document, node->line, "merge: %s", problem);
	if (merge_has_twin(entry) && entry->by.field.flags & SEQUENCE_FRAMED_UNALIKE)
		return document_refuse(
			document, document_find(node, "by")->line,
			"by: the A and B sides of %s are not framed alike: they may put "
			"the same messages in different packets, so only a receiver "
			"can merge them",
			entry->by.feed_name);
	return true;
}

static bool check_uplinks(const struct document *document, const struct node *node,
			  const struct config *config, const struct merge_config *entry)
{
	if (!merge_names_uplinks(entry))
		return true;

	uint32_t line = document_find(node, "uplinks")->line;

	for (size_t i = 0; i < MERGE_PATHS; i++) {
		const struct interface_config *uplink =
			config_find_interface(config, entry->uplinks[i]);

		if (!uplink || uplink->is_lan)
			return document_refuse(
				document, line, "uplinks: `%s` is %s", entry->uplinks[i],
				uplink ? "a LAN" : "not among this router's uplinks");
	}
	return merge_has_twin(entry) || strcmp(entry->uplinks[0], entry->uplinks[1]) != 0 ||
	       document_refuse(document, line, "uplinks: one flow needs two different ones");
}

static bool has_range(const struct merge_config *entry, const struct prefix *range)
{
	for (size_t i = 0; i < entry->groups.count; i++)
		if (prefix_same(&entry->groups.items[i], range))
			return true;
	return false;
}

/* Against the entries so far. */
static bool check_unique(const struct document *document, uint32_t line,
			 const struct config *config, const struct merge_config *entry)
{
	const struct flow_name *names[] = {&entry->first.name, &entry->with.name};

	for (size_t i = 0; i < ARRAY_SIZE(names) && merge_has_twin(entry); i++) {
		const struct merge_config *other = config_find_merge(config, names[i]);

		if (other && merge_has_twin(other))
			return document_refuse(document, line,
					       "merge: (%s, %s) is in an earlier entry too; `port` "
					       "takes a list",
					       addr_text(&names[i]->source),
					       addr_text(&names[i]->group));
	}
	for (size_t i = 0; i < entry->groups.count; i++)
		for (size_t k = 0; k < config->merge_count; k++)
			if (has_range(&config->merges[k], &entry->groups.items[i]))
				return document_refuse(document, line,
						       "merge: %s is in an earlier entry too",
						       prefix_text(&entry->groups.items[i]));
	return true;
}

static bool check_memory(const struct document *document, uint32_t line,
			 const struct merge_config *entry)
{
	struct merge_memory memory = merge_memory(entry);
	uint64_t bytes = (memory.ledger_pages + memory.ring_pages) * sizeof(union merge_page);

	return bytes <= MEMORY_MAX ||
	       document_refuse(document, line,
			       "merge: this `rate` and `skew` need %s, and an entry may take %s",
			       size_text(roundup(bytes, MEGABYTE)), size_text(MEMORY_MAX));
}

static bool read_entry(const struct document *document, const struct key *key,
		       const struct node *node, struct config *config)
{
	struct merge_config entry = {.skew = 50 * MSEC, .rate = 250000};

	if (schema_read_section(document, key, SCOPE_ANY, node, &entry) &&
	    check_kind(document, node, &entry) && check_uplinks(document, node, config, &entry) &&
	    check_unique(document, node->line, config, &entry) &&
	    check_memory(document, node->line, &entry)) {
		config->merges[config->merge_count++] = entry;
		return true;
	}
	free(entry.groups.items);
	return false;
}

static bool read_merges(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	struct config *config = field;
	bool good = true;

	if (document_length(node) &&
	    !config_expect_forwarding(document, config, key->name, node->line))
		return false;
	if (document_length(node) > MERGE_ENTRIES_MAX)
		return document_refuse(document, node->line, "merge: more than %u entries",
				       MERGE_ENTRIES_MAX);
	config->merges = xcalloc(document_length(node), sizeof(*config->merges));
	for_each_item(i, node, document, good)
		good &= read_entry(document, key, document_item(node, i), config);
	return good;
}

static json_t *write_merges(const struct key *key, const void *field)
{
	const struct config *config = field;
	json_t *list = json_array();

	for (size_t i = 0; i < config->merge_count; i++) {
		json_t *entry = schema_write_section(key->keys, SCOPE_ANY, &config->merges[i]);

		if (merge_has_twin(&config->merges[i]))
			json_object_del(entry, "groups");
		else
			for (size_t k = 0; k < ARRAY_SIZE(twin_keys); k++)
				json_object_del(entry, twin_keys[k]);
		json_array_append_new(list, entry);
	}
	return list;
}

const struct value_type schema_merges = {read_merges, write_merges};
