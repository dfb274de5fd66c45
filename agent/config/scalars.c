/* The types of keys that take a single value. */
#include <arpa/inet.h>
#include <string.h>

#include "base/memory.h"
#include "base/suggestion.h"
#include "config/schema.h"
#include "config/text.h"
#include "wire.h"

bool schema_expect_scalar(const struct document *document, const struct key *key,
			  const struct node *node)
{
	if (node->kind == NODE_EMPTY)
		return document_refuse(document, node->line, "%s: the value is missing", key->name);
	if (node->kind != NODE_SCALAR)
		return document_refuse(document, node->line,
				       "%s: expected a single value, not a %s", key->name,
				       node->kind == NODE_LIST ? "list" : "mapping");
	return true;
}

bool schema_refuse(const struct document *document, const struct key *key, const struct node *node,
		   const char *problem)
{
	return document_refuse(document, node->line, "%s: `%.64s` %s", key->name, node->text,
			       problem);
}

/* The fields of numbers, choices and switches are integers of several sizes. */
static bool store(const struct key *key, void *field, uint64_t value)
{
	if (key->size == sizeof(uint8_t))
		*(uint8_t *)field = value;
	else if (key->size == sizeof(uint16_t))
		*(uint16_t *)field = value;
	else
		*(uint32_t *)field = value;
	return true;
}

static uint32_t fetch(const struct key *key, const void *field)
{
	if (key->size == sizeof(uint8_t))
		return *(const uint8_t *)field;
	return key->size == sizeof(uint16_t) ? *(const uint16_t *)field : *(const uint32_t *)field;
}

static bool is_any_of(const struct node *node, const char *const *words)
{
	for (; node->kind == NODE_SCALAR && *words; words++)
		if (strcasecmp(node->text, *words) == 0)
			return true;
	return false;
}

static bool is_off(const struct node *node)
{
	return is_any_of(node, (const char *const[]){"off", "no", "false", "disabled", NULL});
}

static bool read_number(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	uint64_t number = 0;

	if (!schema_expect_scalar(document, key, node))
		return false;

	const char *problem = text_parse_number(node->text, &number);

	if (problem)
		return schema_refuse(document, key, node, problem);
	if (number < key->min || number > key->max)
		return document_refuse(document, node->line,
				       "%s: `%.64s` is out of range (%ju to %ju)", key->name,
				       node->text, (uintmax_t)key->min, (uintmax_t)key->max);
	return store(key, field, number);
}

static json_t *write_number(const struct key *key, const void *field)
{
	return json_integer(fetch(key, field));
}

const struct value_type schema_number = {read_number, write_number};

static bool read_limit(const struct document *document, const struct key *key,
		       const struct node *node, void *field)
{
	if (is_any_of(node, (const char *const[]){"unlimited", NULL}))
		return store(key, field, 0);
	return read_number(document, key, node, field);
}

static json_t *write_limit(const struct key *key, const void *field)
{
	return fetch(key, field) ? write_number(key, field) : json_string("unlimited");
}

const struct value_type schema_limit = {read_limit, write_limit};

/* A number with a unit, within the key's range. */
static bool read_quantity(const struct document *document, const struct key *key,
			  const struct node *node, __u64 *value,
			  const char *(*parse)(const char *, __u64 *),
			  struct quantity_text (*format)(__u64))
{
	if (!schema_expect_scalar(document, key, node))
		return false;

	const char *problem = parse(node->text, value);

	if (problem)
		return schema_refuse(document, key, node, problem);
	if (*value < key->min || *value > key->max)
		return document_refuse(document, node->line,
				       "%s: `%.64s` is out of range (%s to %s)", key->name,
				       node->text, format(key->min).text, format(key->max).text);
	return true;
}

static bool read_duration(const struct document *document, const struct key *key,
			  const struct node *node, void *field)
{
	return read_quantity(document, key, node, field, text_parse_duration,
			     text_format_duration) &&
	       (!(*(const nsec_t *)field % USEC) ||
		schema_refuse(document, key, node, "is finer than a microsecond"));
}

static json_t *write_duration(const struct key *key UNUSED, const void *field)
{
	return json_string(duration_text(*(const nsec_t *)field));
}

const struct value_type schema_duration = {read_duration, write_duration};

static bool read_size(const struct document *document, const struct key *key,
		      const struct node *node, void *field)
{
	return read_quantity(document, key, node, field, text_parse_size, text_format_size);
}

static json_t *write_size(const struct key *key UNUSED, const void *field)
{
	return json_string(size_text(*(const uint64_t *)field));
}

const struct value_type schema_size = {read_size, write_size};

static bool read_flow_watch(const struct document *document, const struct key *key,
			    const struct node *node, void *field)
{
	bool is_auto = strcasecmp(node->text, "auto") == 0;

	*(nsec_t *)field = is_auto ? FLOW_WATCH_AUTO : 0;
	return is_auto || is_off(node) || strcmp(node->text, "0") == 0 ||
	       read_duration(document, key, node, field);
}

static json_t *write_flow_watch(const struct key *key, const void *field)
{
	nsec_t wait = *(const nsec_t *)field;

	if (wait == FLOW_WATCH_AUTO)
		return json_string("auto");
	return wait ? write_duration(key, field) : json_string("off");
}

const struct value_type schema_flow_watch = {read_flow_watch, write_flow_watch};

static bool read_holdtime(const struct document *document, const struct key *key,
			  const struct node *node, void *field)
{
	nsec_t duration = HOLDTIME_FOREVER * SEC_NS;

	if (strcasecmp(node->text, "forever") != 0 &&
	    !read_duration(document, key, node, &duration))
		return false;
	if (duration % SEC_NS)
		return schema_refuse(document, key, node, "is not a whole number of seconds");
	return store(key, field, duration / SEC_NS);
}

static json_t *write_holdtime(const struct key *key, const void *field)
{
	uint32_t seconds = fetch(key, field);

	return seconds == HOLDTIME_FOREVER ? json_string("forever") : json_sprintf("%us", seconds);
}

const struct value_type schema_holdtime = {read_holdtime, write_holdtime};

static bool read_switch(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	bool on = is_any_of(node, (const char *const[]){"on", "yes", "true", "enabled", NULL});

	if (!schema_expect_scalar(document, key, node))
		return false;
	if (!on && !is_off(node))
		return schema_refuse(document, key, node, "is neither `on` nor `off`");
	*(bool *)field = on;
	return true;
}

static json_t *write_switch(const struct key *key, const void *field)
{
	return json_boolean(fetch(key, field));
}

const struct value_type schema_switch = {read_switch, write_switch};

static bool read_choice(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	struct suggestion suggestion = {.typed = node->text};

	if (!schema_expect_scalar(document, key, node))
		return false;
	for (size_t i = 0; key->choices[i]; i++) {
		if (strcasecmp(node->text, key->choices[i]) == 0)
			return store(key, field, i);
		suggestion_offer(&suggestion, key->choices[i]);
	}
	return document_refuse(document, node->line, "%s: unknown value `%.64s`; %s", key->name,
			       node->text, suggestion_advice(&suggestion));
}

static json_t *write_choice(const struct key *key, const void *field)
{
	return json_string(key->choices[fetch(key, field)]);
}

const struct value_type schema_choice = {read_choice, write_choice};

static bool read_address(const struct document *document, const struct key *key,
			 const struct node *node, void *field)
{
	return schema_expect_scalar(document, key, node) &&
	       (addr_parse(node->text, field) ||
		schema_refuse(document, key, node, "is not an IPv4 or IPv6 address"));
}

static json_t *write_address(const struct key *key UNUSED, const void *field)
{
	return json_string(addr_is_none(field) ? "::" : addr_text(field));
}

const struct value_type schema_address = {read_address, write_address};

static bool read_source(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	if (is_any_of(node, (const char *const[]){"any", "*", NULL}))
		return true;
	return read_address(document, key, node, field) &&
	       (addr_is_unicast(field) ||
		schema_refuse(document, key, node, "is not a unicast address"));
}

static json_t *write_source(const struct key *key, const void *field)
{
	return addr_is_none(field) ? json_string("any") : write_address(key, field);
}

const struct value_type schema_source = {read_source, write_source};

static bool read_ipv4_mask(const struct document *document, const struct key *key,
			   const struct node *node, void *field)
{
	struct addr *mask = field;

	if (!read_address(document, key, node, mask))
		return false;
	if (addr_family(mask) != FAMILY_IPV4)
		return schema_refuse(document, key, node, "is not an IPv4 mask");
	mask->words[2] = 0;
	return true;
}

static json_t *write_ipv4_mask(const struct key *key, const void *field)
{
	struct addr mask = addr_from_ipv4(((const struct addr *)field)->words[3]);

	return write_address(key, &mask);
}

const struct value_type schema_ipv4_mask = {read_ipv4_mask, write_ipv4_mask};

/* Not addr_parse(): a mask may well lie in ::ffff:0:0/96, which that takes for IPv4. */
static bool read_ipv6_mask(const struct document *document, const struct key *key,
			   const struct node *node, void *field)
{
	return schema_expect_scalar(document, key, node) &&
	       (inet_pton(AF_INET6, node->text, field) == 1 ||
		schema_refuse(document, key, node, "is not an IPv6 mask"));
}

static json_t *write_ipv6_mask(const struct key *key UNUSED, const void *field)
{
	char text[INET6_ADDRSTRLEN];

	return json_string(inet_ntop(AF_INET6, field, text, sizeof(text)));
}

const struct value_type schema_ipv6_mask = {read_ipv6_mask, write_ipv6_mask};

static bool read_name(const struct document *document, const struct key *key,
		      const struct node *node, void *field)
{
	if (node->kind == NODE_EMPTY)
		return true;
	if (!schema_expect_scalar(document, key, node))
		return false;
	*(char **)field = xstrdup(node->text);
	return true;
}

static json_t *write_name(const struct key *key UNUSED, const void *field)
{
	const char *name = *(char *const *)field;

	return name ? json_string(name) : json_null();
}

const struct value_type schema_name = {read_name, write_name};
