#include "config/payload_format.h"

#include <string.h>

#include "base/suggestion.h"
#include "config/schema.h"

/* clang-format off */
static const struct named_feed {
	const char *name;
	struct sequence_field field;
} named_feeds[] = {
	{"cme-mdp",     {.offset = 0,  .width = 4, .flags = SEQUENCE_LITTLE_ENDIAN}},
	{"eurex-eobi",  {.offset = 8,  .width = 4, .flags = SEQUENCE_LITTLE_ENDIAN}},
	{"moldudp64",   {.offset = 10, .width = 8, .count_offset = 18, .count_width = 2,
			 .flags = SEQUENCE_FULL_COUNT_ENDS}},
	{"nyse-pillar", {.offset = 4,  .width = 4, .count_offset = 3,  .count_width = 1,
			 .flags = SEQUENCE_LITTLE_ENDIAN}},
	{"cboe-pitch",  {.offset = 4,  .width = 4, .count_offset = 2,  .count_width = 1,
			 .flags = SEQUENCE_LITTLE_ENDIAN | SEQUENCE_ZERO_UNNUMBERED |
				  SEQUENCE_FRAMED_UNALIKE}},
	{"iex-tp",      {.offset = 24, .width = 8, .count_offset = 14, .count_width = 2,
			 .flags = SEQUENCE_LITTLE_ENDIAN | SEQUENCE_FRAMED_UNALIKE}},
};

#define OWNER struct sequence_field
static const struct key sequence_field_keys[] = {
	{"offset",       &schema_number, FIELD(offset), RANGE(0, UINT8_MAX)},
	{"width",        &schema_number, FIELD(width), RANGE(1, 8)},
	{"byte-order",   &schema_choice, FIELD(flags), CHOICES("big", "little")},
	{"count-offset", &schema_number, FIELD(count_offset), RANGE(0, UINT8_MAX)},
	{"count-width",  &schema_number, FIELD(count_width), RANGE(0, 2)},
	{0},
};
#undef OWNER
/* clang-format on */

_Static_assert(SEQUENCE_LITTLE_ENDIAN == 1, "`byte-order` stores its choice as the flags");

static bool read_field(const struct document *document, const struct key *key,
		       const struct node *node, struct sequence_field *field)
{
	const struct key section = {.name = key->name, .keys = sequence_field_keys};

	if (!schema_read_entry(document, &section, node, field))
		return false;
	if (!field->width)
		return document_refuse(document, node->line, "%s: this field has no `width`",
				       key->name);
	if (field->count_width ? !document_find(node, "count-offset") : field->count_offset)
		return document_refuse(document, node->line,
				       "%s: `count-offset` and `count-width` go together",
				       key->name);
	return true;
}

static bool read_format(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	struct payload_format *format = field;
	struct suggestion suggestion = {.typed = node->text};

	*format = (struct payload_format){.word = PAYLOAD_NUMBERED};
	if (node->kind == NODE_MAPPING)
		return read_field(document, key, node, &format->field);
	if (!schema_expect_scalar(document, key, node))
		return false;
	for (size_t i = 0; key->choices[i]; i++) {
		if (strcasecmp(node->text, key->choices[i]) == 0) {
			format->word = i;
			return true;
		}
		suggestion_offer(&suggestion, key->choices[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(named_feeds); i++) {
		if (strcasecmp(node->text, named_feeds[i].name) == 0) {
			format->feed_name = named_feeds[i].name;
			format->field = named_feeds[i].field;
			return true;
		}
		suggestion_offer(&suggestion, named_feeds[i].name);
	}
	return document_refuse(document, node->line, "%s: unknown value `%.64s`; %s", key->name,
			       node->text, suggestion_advice(&suggestion));
}

static json_t *write_format(const struct key *key, const void *field)
{
	const struct payload_format *format = field;

	if (format->word != PAYLOAD_NUMBERED)
		return json_string(key->choices[format->word]);
	return format->feed_name
		       ? json_string(format->feed_name)
		       : schema_write_section(sequence_field_keys, SCOPE_ANY, &format->field);
}

const struct value_type schema_payload_format = {read_format, write_format};
