/* The types of keys that take a list. A lone value stands for a list of one. */
#include <string.h>

#include "base/memory.h"
#include "config/schema.h"

static bool read_families(const struct document *document, const struct key *key,
			  const struct node *node, void *field)
{
	bool *families = field;
	struct key choice = {.name = key->name, .size = 1, .choices = key->choices};

	if (!document_length(node))
		return document_refuse(document, node->line, "%s: name ipv4, ipv6 or both",
				       key->name);
	families[FAMILY_IPV4] = families[FAMILY_IPV6] = strcasecmp(node->text, "both") == 0;
	if (families[FAMILY_IPV4])
		return true;
	for (size_t i = 0; i < document_length(node); i++) {
		uint8_t family;

		if (!schema_choice.read(document, &choice, document_item(node, i), &family))
			return false;
		families[family] = true;
	}
	return true;
}

static json_t *write_families(const struct key *key, const void *field)
{
	json_t *list = json_array();

	for (size_t family = 0; family < FAMILY_COUNT; family++)
		if (((const bool *)field)[family])
			json_array_append_new(list, json_string(key->choices[family]));
	return list;
}

const struct value_type schema_families = {read_families, write_families};

bool schema_read_prefix(const struct document *document, const struct key *key,
			const struct node *node, struct prefix *prefix)
{
	return schema_expect_scalar(document, key, node) &&
	       (prefix_parse(node->text, prefix) ||
		schema_refuse(document, key, node, "is not an IPv4 or IPv6 prefix"));
}

/* A list that is refused has no items, not even an empty array of them. */
static bool read_prefix_list(const struct document *document, const struct key *key,
			     const struct node *node, struct prefix_list *list, bool of_groups)
{
	bool good = true;

	if (key->max && document_length(node) > key->max)
		return document_refuse(document, node->line, "%s: more than %ju prefixes",
				       key->name, (uintmax_t)key->max);
	free(list->items);
	list->count = document_length(node);
	list->items = xcalloc(list->count, sizeof(*list->items));
	for_each_item(i, node, document, good) {
		const struct node *item = document_item(node, i);

		good &= schema_read_prefix(document, key, item, &list->items[i]) &&
			(!of_groups || schema_expect_groups(document, key, item, &list->items[i]));
	}
	if (!good) {
		free(list->items);
		*list = (struct prefix_list){0};
	}
	return good;
}

static bool read_prefixes(const struct document *document, const struct key *key,
			  const struct node *node, void *field)
{
	return read_prefix_list(document, key, node, field, false);
}

static json_t *write_prefixes(const struct key *key UNUSED, const void *field)
{
	const struct prefix_list *prefixes = field;
	json_t *list = json_array();

	for (size_t i = 0; i < prefixes->count; i++)
		json_array_append_new(list, json_string(prefix_text(&prefixes->items[i])));
	return list;
}

const struct value_type schema_prefixes = {read_prefixes, write_prefixes};

bool schema_expect_groups(const struct document *document, const struct key *key,
			  const struct node *node, const struct prefix *range)
{
	return (addr_is_multicast(&range->address) &&
		range->length >= prefix_all_groups(addr_family(&range->address)).length) ||
	       schema_refuse(document, key, node, "is not a range of multicast groups");
}

static bool read_group_ranges(const struct document *document, const struct key *key,
			      const struct node *node, void *field)
{
	return read_prefix_list(document, key, node, field, true);
}

const struct value_type schema_group_ranges = {read_group_ranges, write_prefixes};

bool schema_read_entry(const struct document *document, const struct key *key,
		       const struct node *node, void *entry)
{
	const struct key *first = key->keys;

	if (node->kind == NODE_SCALAR)
		return first->type->read(document, first, node, (char *)entry + first->offset);
	if (!schema_read_section(document, key, SCOPE_ANY, node, entry))
		return false;
	return document_find(node, first->name) ||
	       document_refuse(document, node->line, "%s: this entry has no `%s`", key->name,
			       first->name);
}

static const char *static_group_problem(const struct static_group *entry)
{
	if (!addr_is_multicast(&entry->group))
		return "is not a multicast group";
	if (addr_is_link_local_group(&entry->group))
		return "is link-local, and no router forwards it";
	if (!addr_is_none(&entry->source) &&
	    addr_family(&entry->source) != addr_family(&entry->group))
		return "and its source are of different families";
	return NULL;
}

static bool read_static_groups(const struct document *document, const struct key *key,
			       const struct node *node, void *field)
{
	struct interface_config *interface = field;
	bool good = true;

	interface->static_group_count = document_length(node);
	interface->static_groups = xcalloc(document_length(node), sizeof(struct static_group));
	for_each_item(i, node, document, good) {
		struct static_group *entry = &interface->static_groups[i];

		if (!schema_read_entry(document, key, document_item(node, i), entry))
			good = false;
		else if (static_group_problem(entry))
			good = document_refuse(document, document_item(node, i)->line, "%s: %s %s",
					       key->name, addr_text(&entry->group),
					       static_group_problem(entry));
	}
	return good;
}

static json_t *write_static_groups(const struct key *key, const void *field)
{
	const struct interface_config *interface = field;
	json_t *list = json_array();

	for (size_t i = 0; i < interface->static_group_count; i++)
		json_array_append_new(list, schema_write_section(key->keys, SCOPE_ANY,
								 &interface->static_groups[i]));
	return list;
}

const struct value_type schema_static_groups = {read_static_groups, write_static_groups};

static bool add_rp(const struct document *document, const struct node *node,
		   const struct rp_entry *entry, struct config *config)
{
	struct prefix all = prefix_all_groups(addr_family(&entry->address));
	struct prefix_list ranges =
		entry->groups.items ? entry->groups : (struct prefix_list){&all, 1};

	if (!addr_is_unicast(&entry->address) || addr_is_ipv6_link_local(&entry->address))
		return document_refuse(document, node->line,
				       "rps: %s is not a routable unicast address",
				       addr_text(&entry->address));
	if (!ranges.count)
		return document_refuse(document, node->line,
				       "rps: `groups` is empty; leave it out to mean all groups");
	config->rps =
		xreallocarray(config->rps, config->rp_count + ranges.count, sizeof(*config->rps));
	for (size_t i = 0; i < ranges.count; i++) {
		if (addr_family(&ranges.items[i].address) != addr_family(&entry->address))
			return document_refuse(
				document, node->line,
				"rps: %s and its groups %s are of different families",
				addr_text(&entry->address), prefix_text(&ranges.items[i]));
		config->rps[config->rp_count++] =
			(struct static_rp){.address = entry->address, .groups = ranges.items[i]};
	}
	return true;
}

static bool read_rps(const struct document *document, const struct key *key,
		     const struct node *node, void *field)
{
	bool good = true;

	for_each_item(i, node, document, good) {
		struct rp_entry entry = {0};

		good &= schema_read_entry(document, key, document_item(node, i), &entry) &&
			add_rp(document, document_item(node, i), &entry, field);
		free(entry.groups.items);
	}
	return good;
}

static json_t *write_rps(const struct key *key, const void *field)
{
	const struct config *config = field;
	json_t *list = json_array();

	for (size_t i = 0; i < config->rp_count; i++) {
		struct rp_entry entry = {config->rps[i].address, {&config->rps[i].groups, 1}};

		json_array_append_new(list, schema_write_section(key->keys, SCOPE_ANY, &entry));
	}
	return list;
}

const struct value_type schema_rps = {read_rps, write_rps};

static bool read_command(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	if (!document_length(node))
		return true;

	char **words = *(char ***)field = xcalloc(document_length(node) + 1, sizeof(*words));

	for (size_t i = 0; i < document_length(node); i++) {
		if (!schema_expect_scalar(document, key, document_item(node, i)))
			return false;
		words[i] = xstrdup(document_item(node, i)->text);
	}
	if (strchr(node->text, ' '))
		return schema_refuse(document, key, node,
				     "is not split by a shell; write [PROGRAM, ARGUMENT, ...]");
	if (document_item(node, 0)->text[0] != '/')
		return schema_refuse(document, key, document_item(node, 0),
				     "is not an absolute path");
	return true;
}

static json_t *write_command(const struct key *key UNUSED, const void *field)
{
	json_t *list = json_array();

	for (char *const *word = *(char *const *const *)field; word && *word; word++)
		json_array_append_new(list, json_string(*word));
	return list;
}

const struct value_type schema_command = {read_command, write_command};
