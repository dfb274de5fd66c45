/* The tables of config keys. Reading, `show config` and suggestions all go by them. */
#pragma once

#include <jansson.h>

#include "config/document.h"

#define CONFIG_VERSION 1

struct key;

/* How a kind of value is read, and written back in a form that reads as the same. */
struct value_type {
	bool (*read)(const struct document *document, const struct key *key,
		     const struct node *node, void *field);
	json_t *(*write)(const struct key *key, const void *field);
};

/* An interface's keys differ by its kind. */
enum key_scope {
	SCOPE_ANY,
	SCOPE_LAN,
	SCOPE_UPLINK,
};

/* A list of keys ends with one that has no name. */
struct key {
	const char *name;
	const struct value_type *type;
	size_t offset, size; /* of the field, in the struct that the list describes */
	uint64_t min, max;
	const char *const *choices; /* by value, ended by NULL */
	const struct key *keys;	    /* of a section, or of each entry */
	enum key_scope scope;
};

/* Each list defines OWNER as the struct that it describes. */
#define FIELD(member) .offset = offsetof(OWNER, member), .size = sizeof(((OWNER *)0)->member)
#define WHOLE .size = sizeof(OWNER)
#define RANGE(low, high) .min = (low), .max = (high)
#define CHOICES(...) .choices = ((const char *const[]){__VA_ARGS__, NULL})

extern const struct key config_keys[];

/* Single values, in scalars.c. */
extern const struct value_type schema_number, schema_duration, schema_flow_watch, schema_holdtime,
	schema_switch, schema_choice, schema_address, schema_source, schema_ipv4_mask,
	schema_ipv6_mask, schema_name, schema_limit, schema_size;
/* Lists, in lists.c. Those that fill in a pointer and a count take the whole struct as field. */
extern const struct value_type schema_families, schema_prefixes, schema_group_ranges,
	schema_static_groups, schema_rps, schema_command;
/* In routes.c. */
extern const struct value_type schema_link_addresses, schema_routes;
/* Lists of groups with their sources, in group_rules.c. */
extern const struct value_type schema_group_rules, schema_rule_groups, schema_rule_sources,
	schema_ssm_map;
/* A struct payload_format. Its key's choices are the words beside the feeds' names. */
extern const struct value_type schema_payload_format;
/* In monitor.c. */
extern const struct value_type schema_monitors;
/* In merge.c. */
extern const struct value_type schema_merges;
extern const struct key merge_keys[];
/* Mappings, in sections.c. */
extern const struct value_type schema_section, schema_interfaces;

/* A `rps` entry as it is written: one address, with all its ranges. */
struct rp_entry {
	struct addr address;
	struct prefix_list groups;
};

/* A `routes` entry as it is written. */
struct route_entry {
	struct prefix_list sources;
	struct addr via;
	char *interface;
};

/* An `ssm-map` entry as it is written. */
struct ssm_map_entry {
	struct prefix_list groups, sources;
};

/* Refuses a node that is not a single value. */
bool schema_expect_scalar(const struct document *document, const struct key *key,
			  const struct node *node);
/* Refuses with "KEY: `VALUE` problem". */
bool schema_refuse(const struct document *document, const struct key *key, const struct node *node,
		   const char *problem);

/* Reads the keys of `section` into the struct at `base`, which holds the defaults. */
bool schema_read_section(const struct document *document, const struct key *section,
			 enum key_scope scope, const struct node *node, void *base);
/* An entry of a list is a mapping that must have its first key, or that key's value alone. */
bool schema_read_entry(const struct document *document, const struct key *key,
		       const struct node *node, void *entry);
bool schema_read_prefix(const struct document *document, const struct key *key,
			const struct node *node, struct prefix *prefix);
/* Refuses a prefix that is not within the multicast range. */
bool schema_expect_groups(const struct document *document, const struct key *key,
			  const struct node *node, const struct prefix *range);
json_t *schema_write_section(const struct key *keys, enum key_scope scope, const void *base);
/* Adds an interface with its defaults, and with the settings in `settings` unless that is NULL. */
bool config_add_interface(const struct document *document, struct config *config, bool is_lan,
			  const char *pattern, uint32_t line, const struct node *settings);
const struct key *config_interfaces_key(bool is_lan);

/* In defaults.c. */
struct config *config_create(void);
void config_interface_defaults(struct interface_config *interface, bool is_lan);
/* Rules that span several keys, in rules.c. A node may be NULL. */
bool config_expect_forwarding(const struct document *document, const struct config *config,
			      const char *key, uint32_t line);
bool config_settle_interface(const struct document *document, const struct config *config,
			     const struct node *settings, struct interface_config *interface);
bool config_settle(const struct document *document, struct config *config);

/* The config in effect, as a document that reads back as the same. */
json_t *config_to_json(const struct config *config);
