/* The types of keys that take a mapping: sections of settings, and interfaces by name. */
#include <string.h>

#include "base/memory.h"
#include "base/suggestion.h"
#include "config/schema.h"

/* Past any limit of LANs and uplinks. It bounds the search for a repeated name. */
#define INTERFACES_MAX 8192

static bool in_scope(const struct key *key, enum key_scope scope)
{
	return scope == SCOPE_ANY || key->scope == SCOPE_ANY || key->scope == scope;
}

static const struct key *find_key(const struct key *keys, const char *name)
{
	for (; keys && keys->name; keys++)
		if (strcmp(keys->name, name) == 0)
			return keys;
	return NULL;
}

/* A key that is right, but indented wrongly. Returns where it belongs, or NULL. */
static const char *home_of(const char *name)
{
	const struct key *interface_keys = config_interfaces_key(true)->keys;
	const struct key *const levels[] = {config_keys, interface_keys};

	if (find_key(config_keys, name))
		return "";
	if (find_key(interface_keys, name))
		return "the name of an interface";
	for (size_t i = 0; i < ARRAY_SIZE(levels); i++)
		for (const struct key *key = levels[i]; key->name; key++)
			if (find_key(key->keys, name))
				return key->name;
	return NULL;
}

static bool refuse_key(const struct document *document, const struct key *section,
		       enum key_scope scope, const struct node *name)
{
	struct suggestion suggestion = {.typed = name->text};
	const char *home = home_of(name->text);

	if (find_key(section->keys, name->text))
		return document_refuse(document, name->line, "`%s` is only for %s", name->text,
				       scope == SCOPE_LAN ? "an uplink" : "a LAN");
	for (const struct key *key = section->keys; key->name; key++)
		if (in_scope(key, scope))
			suggestion_offer(&suggestion, key->name);
	if (home && !(suggestion.best && suggestion.distance <= 1))
		return document_refuse(document, name->line,
				       "unknown key `%s` here; it belongs %s%s", name->text,
				       *home ? "under " : "at the top level", home);
	return document_refuse(document, name->line, "unknown key `%.64s`; %s", name->text,
			       suggestion_advice(&suggestion));
}

static bool check_key_name(const struct document *document, const struct key *section,
			   enum key_scope scope, const struct node *mapping, size_t index)
{
	const struct node *name = mapping->items[index];
	const struct key *key = find_key(section->keys, name->text);

	if (!key || !in_scope(key, scope))
		return refuse_key(document, section, scope, name);
	for (size_t i = 0; i < index; i += 2)
		if (strcmp(mapping->items[i]->text, name->text) == 0)
			return document_refuse(document, name->line,
					       "repeated key `%s`; the first is on line %u",
					       name->text, mapping->items[i]->line);
	return true;
}

bool schema_read_section(const struct document *document, const struct key *section,
			 enum key_scope scope, const struct node *node, void *base)
{
	if (node->kind == NODE_EMPTY)
		return true;
	if (node->kind == NODE_LIST)
		return document_refuse(document, node->line,
				       "%s: expected `key: value` pairs, not a list",
				       section->name);
	if (node->kind == NODE_SCALAR)
		return schema_refuse(document, section, node,
				     "is not a `key: value` pair; is a colon or a space missing?");

	bool good = true;

	for (size_t i = 0; i < node->count && document_goes_on(document, good); i += 2)
		good &= check_key_name(document, section, scope, node, i);
	for (const struct key *key = section->keys; key->name && document_goes_on(document, good);
	     key++) {
		const struct node *value = document_find(node, key->name);

		if (value && in_scope(key, scope))
			good &= key->type->read(document, key, value, (char *)base + key->offset);
	}
	return good;
}

json_t *schema_write_section(const struct key *keys, enum key_scope scope, const void *base)
{
	json_t *object = json_object();

	for (const struct key *key = keys; key->name; key++)
		if (in_scope(key, scope))
			json_object_set_new(
				object, key->name,
				key->type->write(key, (const char *)base + key->offset));
	return object;
}

/* A section that has `enabled` may be a bare `on` or `off`, and naming it turns it on. */
static bool read_section(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	const struct key *enabled = find_key(key->keys, "enabled");

	if (enabled) {
		bool *on = (bool *)((char *)field + enabled->offset);

		*on = true;
		if (node->kind == NODE_SCALAR)
			return schema_switch.read(document, key, node, on);
	}
	return schema_read_section(document, key, SCOPE_ANY, node, field);
}

static json_t *write_section(const struct key *key, const void *field)
{
	return schema_write_section(key->keys, SCOPE_ANY, field);
}

const struct value_type schema_section = {read_section, write_section};

/* The kernel's rules for a name (dev_valid_name), narrowed to what a terminal can show. */
static const char *name_problem(const struct interface_config *interface, const char *pattern)
{
	size_t room =
		config_is_pattern(interface) ? sizeof(interface->pattern) : INTERFACE_NAME_SIZE;

	if (strlen(pattern) >= room)
		return "is too long: a name has at most 15 characters, and a pattern 63";
	if (!*pattern || strcmp(pattern, ".") == 0 || strcmp(pattern, "..") == 0)
		return "cannot be the name of an interface";
	for (const char *c = pattern; *c; c++)
		if (*c <= ' ' || *c > '~' || *c == '/' || *c == ':')
			return "cannot be the name of an interface, which is ASCII with no space, "
			       "slash or colon";
	return NULL;
}

static bool check_name(const struct document *document, const struct config *config,
		       const struct interface_config *interface, const char *pattern, uint32_t line)
{
	const struct key *key = config_interfaces_key(interface->is_lan);

	if (name_problem(interface, pattern))
		return document_refuse(document, line, "%s: `%.64s` %s", key->name, pattern,
				       name_problem(interface, pattern));
	for (const struct interface_config *other = config->interfaces; other < interface; other++)
		if (strcmp(other->pattern, pattern) == 0)
			return document_refuse(document, line, "`%s` is %s", pattern,
					       other->is_lan == interface->is_lan
						       ? "repeated"
						       : "both a LAN and an uplink");
	return true;
}

bool config_add_interface(const struct document *document, struct config *config, bool is_lan,
			  const char *pattern, uint32_t line, const struct node *settings)
{
	const struct key *key = config_interfaces_key(is_lan);
	const struct key section = {.name = pattern, .keys = key->keys};

	if (config->interface_count == INTERFACES_MAX)
		return document_refuse(document, line, "more than %u interfaces", INTERFACES_MAX);
	config->interfaces = xreallocarray(config->interfaces, config->interface_count + 1,
					   sizeof(*config->interfaces));

	struct interface_config *interface = &config->interfaces[config->interface_count++];

	config_interface_defaults(interface, is_lan);
	snprintf(interface->pattern, sizeof(interface->pattern), "%s", pattern);

	bool has_good_name = check_name(document, config, interface, pattern, line);

	/* The rules that span keys would blame the default that stands in for a refused value. */
	return document_goes_on(document, has_good_name) &&
	       (!settings ||
		schema_read_section(document, &section, key->scope, settings, interface)) &&
	       config_settle_interface(document, config, settings, interface) && has_good_name;
}

static bool read_named(const struct document *document, const struct key *key,
		       const struct node *name, const struct node *settings, struct config *config)
{
	if (find_key(key->keys, name->text) || find_key(config_keys, name->text))
		return document_refuse(
			document, name->line,
			"`%s` is a key, where the name of an interface is expected; check "
			"the indentation",
			name->text);
	return config_add_interface(document, config, key->scope == SCOPE_LAN, name->text,
				    name->line, settings);
}

/* Names with their settings, or a list of names, of such mappings, or of both. */
static bool read_interfaces(const struct document *document, const struct key *key,
			    const struct node *node, void *field)
{
	bool good = true;

	for_each_item(i, node, document, good) {
		const struct node *item = document_item(node, i);

		if (item->kind != NODE_MAPPING) {
			good &= schema_expect_scalar(document, key, item) &&
				read_named(document, key, item, NULL, field);
			continue;
		}
		for (size_t k = 0; k < item->count && document_goes_on(document, good); k += 2)
			good &= read_named(document, key, item->items[k], item->items[k + 1],
					   field);
	}
	return good;
}

static json_t *write_interfaces(const struct key *key, const void *field)
{
	const struct config *config = field;
	json_t *object = json_object();

	for (size_t i = 0; i < config->interface_count; i++) {
		const struct interface_config *interface = &config->interfaces[i];

		if (interface->is_lan == (key->scope == SCOPE_LAN))
			json_object_set_new(object, interface->pattern,
					    schema_write_section(key->keys, key->scope, interface));
	}
	return object;
}

const struct value_type schema_interfaces = {read_interfaces, write_interfaces};
