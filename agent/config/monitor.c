/* The type of `monitor`. */
#include <string.h>

#include "base/memory.h"
#include "config/schema.h"
#include "config/text.h"

static bool check_name(const struct document *document, const struct node *name)
{
	if (!*name->text || strlen(name->text) > CHANNEL_NAME_MAX)
		return document_refuse(document, name->line,
				       "name: it has %zu bytes of UTF-8, and may have 1 to %u",
				       strlen(name->text), CHANNEL_NAME_MAX);
	return !text_has_control(name->text) ||
	       document_refuse(document, name->line, "name: `%s` has a control character",
			       name->text);
}

static bool read_monitor(const struct document *document, const struct key *key,
			 const struct node *node, struct monitor_config *entry)
{
	entry->stall_after = 2 * SEC_NS;
	if (!schema_read_entry(document, key, node, entry))
		return false;
	if (!entry->groups.count)
		return document_refuse(document, node->line, "monitor: this entry has no `groups`");
	return !entry->name || check_name(document, document_find(node, "name"));
}

/* Sorting has dropped any repeated range, which leaves its entry short of rules. */
static bool refuse_repeats(const struct document *document, const struct node *node,
			   const struct config *config)
{
	size_t *kept = xcalloc(config->monitor_count, sizeof(*kept));
	bool good = true;

	for (size_t i = 0; i < config->monitored.count; i++)
		kept[config->monitored.rules[i].entry]++;
	for (size_t i = 0; i < config->monitor_count && document_goes_on(document, good); i++) {
		if (kept[i] < config->monitors[i].groups.count)
			good = document_refuse(document, document_item(node, i)->line,
					       "monitor: a range of this entry is given twice");
	}
	free(kept);
	return good;
}

static void index_groups(struct config *config)
{
	struct group_list *list = &config->monitored;
	size_t count = 0;

	for (size_t i = 0; i < config->monitor_count; i++)
		count += config->monitors[i].groups.count;
	list->rules = xcalloc(count, sizeof(*list->rules));
	for (size_t i = 0; i < config->monitor_count; i++) {
		const struct prefix_list *groups = &config->monitors[i].groups;

		for (size_t k = 0; k < groups->count; k++)
			list->rules[list->count++] =
				(struct group_rule){.groups = groups->items[k], .entry = i};
	}
	group_list_sort(list);
}

static bool read_monitors(const struct document *document, const struct key *key,
			  const struct node *node, void *field)
{
	struct config *config = field;
	bool good = true;

	if (document_length(node) &&
	    !config_expect_forwarding(document, config, key->name, node->line))
		return false;
	config->monitor_count = document_length(node);
	config->monitors = xcalloc(config->monitor_count, sizeof(*config->monitors));
	for_each_item(i, node, document, good)
		good &= read_monitor(document, key, document_item(node, i), &config->monitors[i]);
	index_groups(config);
	return document_goes_on(document, good) && refuse_repeats(document, node, config) && good;
}

static json_t *write_monitors(const struct key *key, const void *field)
{
	const struct config *config = field;
	json_t *list = json_array();

	for (size_t i = 0; i < config->monitor_count; i++)
		json_array_append_new(
			list, schema_write_section(key->keys, SCOPE_ANY, &config->monitors[i]));
	return list;
}

const struct value_type schema_monitors = {read_monitors, write_monitors};
