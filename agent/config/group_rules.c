/* The types of `allow-groups`, `deny-groups` and `ssm-map`. */
#include <string.h>

#include "base/memory.h"
#include "config/schema.h"

/* Each is a flow for every viewer of the group. */
#define MAPPED_SOURCES_MAX 16

static json_t *write_prefix(const struct key *key UNUSED, const void *field)
{
	return json_string(prefix_text(field));
}

static bool read_groups(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	return schema_read_prefix(document, key, node, field) &&
	       schema_expect_groups(document, key, node, field);
}

const struct value_type schema_rule_groups = {read_groups, write_prefix};

static bool read_sources(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	const struct prefix *sources = field;

	if (strcasecmp(node->text, "any") == 0 || strcmp(node->text, "*") == 0)
		return true;
	if (!schema_read_prefix(document, key, node, field))
		return false;
	return !addr_is_multicast(&sources->address) ||
	       schema_refuse(document, key, node, "is a group, where a source is expected");
}

const struct value_type schema_rule_sources = {read_sources, write_prefix};

static bool read_rule(const struct document *document, const struct key *key,
		      const struct node *node, struct group_rule *rule)
{
	if (node->kind == NODE_SCALAR)
		return read_groups(document, key, node, &rule->groups);
	if (!schema_read_entry(document, key, node, rule))
		return false;
	if ((rule->sources.length || !addr_is_none(&rule->sources.address)) &&
	    addr_family(&rule->sources.address) != addr_family(&rule->groups.address))
		return document_refuse(document, node->line,
				       "%s: %s and its source are of different families", key->name,
				       prefix_text(&rule->groups));
	return true;
}

static bool read_rules(const struct document *document, const struct key *key,
		       const struct node *node, void *field)
{
	struct group_list *list = field;
	bool good = true;

	group_list_free(list);
	list->count = document_length(node);
	list->rules = xcalloc(list->count, sizeof(*list->rules));
	for_each_item(i, node, document, good)
		good &= read_rule(document, key, document_item(node, i), &list->rules[i]);
	group_list_sort(list);
	return good;
}

static json_t *write_rules(const struct key *key, const void *field)
{
	const struct group_list *list = field;
	json_t *array = json_array();

	for (size_t i = 0; i < list->count; i++)
		json_array_append_new(
			array, list->rules[i].sources.length
				       ? schema_write_section(key->keys, SCOPE_ANY, &list->rules[i])
				       : write_prefix(key, &list->rules[i].groups));
	return array;
}

const struct value_type schema_group_rules = {read_rules, write_rules};

static bool overlaps_ssm_range(const struct config *config, const struct prefix *groups)
{
	for (size_t i = 0; i < config->ssm_range.count; i++)
		if (prefix_contains(groups, &config->ssm_range.items[i].address))
			return true;
	return config_is_ssm(config, &groups->address);
}

static bool check_map_entry(const struct document *document, uint32_t line,
			    const struct ssm_map_entry *entry)
{
	bool has_family[FAMILY_COUNT] = {false};

	if (!entry->groups.count || !entry->sources.count)
		return document_refuse(document, line, "ssm-map: this entry has no `%s`",
				       entry->groups.count ? "sources" : "groups");
	if (entry->sources.count > MAPPED_SOURCES_MAX)
		return document_refuse(document, line, "ssm-map: more than %u sources",
				       MAPPED_SOURCES_MAX);
	for (size_t i = 0; i < entry->groups.count; i++)
		has_family[addr_family(&entry->groups.items[i].address)] = true;
	for (size_t i = 0; i < entry->sources.count; i++) {
		const struct prefix *source = &entry->sources.items[i];

		if (source->length != prefix_of_host(&source->address).length ||
		    !addr_is_unicast(&source->address) || addr_is_ipv6_link_local(&source->address))
			return document_refuse(document, line,
					       "ssm-map: %s is not one routable unicast address",
					       prefix_text(source));
		if (!has_family[addr_family(&source->address)])
			return document_refuse(document, line,
					       "ssm-map: %s has no groups of its family",
					       addr_text(&source->address));
	}
	return true;
}

static bool map_range(const struct document *document, uint32_t line, struct config *config,
		      const struct prefix *groups, const struct prefix_list *sources)
{
	struct group_list *map = &config->ssm_map;
	size_t before = map->count;

	if (config->ssm_range.items && !overlaps_ssm_range(config, groups))
		return document_refuse(document, line, "ssm-map: %s is outside ssm-range",
				       prefix_text(groups));
	for (size_t i = 0; i < sources->count; i++) {
		if (addr_family(&sources->items[i].address) != addr_family(&groups->address))
			continue;
		map->rules = xgrow(map->rules, map->count, sizeof(*map->rules));
		map->rules[map->count++] =
			(struct group_rule){.groups = *groups, .sources = sources->items[i]};
	}
	return map->count > before ||
	       document_refuse(document, line, "ssm-map: %s has no source of its family",
			       prefix_text(groups));
}

static bool read_ssm_map(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	struct config *config = field;
	bool good = true;

	if (document_length(node) && config->data_plane == DATA_PLANE_GATE)
		return document_refuse(document, node->line,
				       "ssm-map: under `data-plane: gate` the other daemon joins; "
				       "set it there");
	for_each_item(i, node, document, good) {
		const struct node *item = document_item(node, i);
		struct ssm_map_entry entry = {0};
		bool is_sound = schema_read_entry(document, key, item, &entry) &&
				check_map_entry(document, item->line, &entry);

		good &= is_sound;
		for (size_t k = 0; is_sound && k < entry.groups.count; k++)
			good &= map_range(document, item->line, config, &entry.groups.items[k],
					  &entry.sources);
		free(entry.groups.items);
		free(entry.sources.items);
	}
	group_list_sort(&config->ssm_map);
	return good;
}

static json_t *write_ssm_map(const struct key *key UNUSED, const void *field)
{
	const struct group_list *map = &((const struct config *)field)->ssm_map;
	json_t *array = json_array();

	for (size_t i = 0; i < map->count; i++)
		json_array_append_new(
			array, json_pack("{s[s]s[s]}", "groups", prefix_text(&map->rules[i].groups),
					 "sources", addr_text(&map->rules[i].sources.address)));
	return array;
}

const struct value_type schema_ssm_map = {read_ssm_map, write_ssm_map};
