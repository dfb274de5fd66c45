#include "config/document.h"

#include <string.h>
#include <uthash.h>
#include <yaml.h>

#include "base/memory.h"

#define DEPTH_MAX 16
#define WEIGHT_MAX 1000000
#define MERGED_KEYS_MAX 64

struct anchor {
	const struct node *node;
	UT_hash_handle hh;
	char name[];
};

struct builder {
	struct document *document;
	const char *text;
	size_t length;
	yaml_parser_t parser;
	struct anchor *anchors;
	uint32_t weight;
	unsigned depth;
	struct {
		struct node *node;
		char *anchor;
	} open[DEPTH_MAX];
};

bool document_refuse(const struct document *document, uint32_t line, const char *format, ...)
{
	char cause[LOG_LINE_MAX], place[sizeof(":4294967295")] = "", raw[2 * LOG_LINE_MAX];
	struct config_error error;

	text_format(cause, format);
	if (line)
		snprintf(place, sizeof(place), ":%u", line);
	snprintf(raw, sizeof(raw), "%.256s%s: %s", document->name, place, cause);
	text_escape(error.text, sizeof(error.text), raw);
	if (!*document->error->text)
		*document->error = error;
	if (document->faults)
		config_faults_add(document->faults, line, error.text);
	return false;
}

bool document_goes_on(const struct document *document, bool good)
{
	return good || (document->faults && document->faults->count < CONFIG_FAULTS_MAX);
}

const struct node *document_find(const struct node *mapping, const char *key)
{
	if (!mapping || mapping->kind != NODE_MAPPING)
		return NULL;
	for (size_t i = 0; i < mapping->count; i += 2)
		if (strcmp(mapping->items[i]->text, key) == 0)
			return mapping->items[i + 1];
	return NULL;
}

size_t document_length(const struct node *list)
{
	return list->kind == NODE_LIST ? list->count : list->kind != NODE_EMPTY;
}

const struct node *document_item(const struct node *list, size_t index)
{
	return list->kind == NODE_LIST ? list->items[index] : list;
}

static struct node *new_node(struct builder *builder, enum node_kind kind, uint32_t line,
			     const char *text)
{
	size_t size = strlen(text) + 1;
	struct node *node = xcalloc(1, sizeof(*node) + size);

	node->kind = kind;
	node->line = line;
	node->weight = 1;
	node->older = builder->document->newest;
	memcpy(node->text, text, size);
	builder->document->newest = node;
	builder->weight++;
	return node;
}

static void append(struct node *parent, const struct node *child)
{
	parent->items = xgrow(parent->items, parent->count, sizeof(*parent->items));
	parent->items[parent->count++] = child;
	parent->weight += child->weight;
}

static void set_anchor(struct builder *builder, const char *name, const struct node *node)
{
	struct anchor *anchor;

	if (!name)
		return;
	HASH_FIND_STR(builder->anchors, name, anchor);
	if (!anchor) {
		anchor = xcalloc(1, sizeof(*anchor) + strlen(name) + 1);
		stpcpy(anchor->name, name);
		HASH_ADD_STR(builder->anchors, name, anchor);
	}
	anchor->node = node;
}

/* Adds a finished node to the list or mapping that is open. */
static bool place(struct builder *builder, const struct node *node, uint32_t line)
{
	if (builder->weight > WEIGHT_MAX)
		return document_refuse(builder->document, line,
				       "the file holds more than %u values", WEIGHT_MAX);
	if (!builder->depth) {
		/* A `---` with nothing after it is no second document. */
		if (builder->document->root && node->kind == NODE_EMPTY)
			return true;
		if (builder->document->root && builder->document->root->kind != NODE_EMPTY)
			return document_refuse(
				builder->document, line,
				"a second YAML document; remove the `---` before it");
		builder->document->root = node;
		return true;
	}

	struct node *parent = builder->open[builder->depth - 1].node;

	if (parent->kind == NODE_MAPPING && parent->count % 2 == 0 && node->kind != NODE_SCALAR)
		return document_refuse(builder->document, line, "a key must be a name");
	append(parent, node);
	return true;
}

static bool add_scalar(struct builder *builder, const yaml_event_t *event, uint32_t line)
{
	const char *text = (const char *)event->data.scalar.value;
	bool plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
	bool empty = plain && (!*text || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0);

	if (strlen(text) != event->data.scalar.length)
		return document_refuse(builder->document, line, "a value holds a NUL character");

	struct node *node = new_node(builder, empty ? NODE_EMPTY : NODE_SCALAR, line, text);

	node->merges = plain && strcmp(text, "<<") == 0;
	set_anchor(builder, (const char *)event->data.scalar.anchor, node);
	return place(builder, node, line);
}

static bool add_alias(struct builder *builder, const char *name, uint32_t line)
{
	struct anchor *anchor;

	HASH_FIND_STR(builder->anchors, name, anchor);
	if (!anchor)
		return document_refuse(
			builder->document, line,
			"no anchor &%.64s comes before this; quote a pattern that begins with *",
			name);
	builder->weight += anchor->node->weight;
	return place(builder, anchor->node, line);
}

static bool begin(struct builder *builder, enum node_kind kind, const yaml_char_t *anchor,
		  uint32_t line)
{
	if (builder->depth == DEPTH_MAX)
		return document_refuse(builder->document, line, "nested more than %u levels deep",
				       DEPTH_MAX);
	builder->open[builder->depth].node = new_node(builder, kind, line, "");
	builder->open[builder->depth++].anchor = anchor ? xstrdup((const char *)anchor) : NULL;
	return true;
}

/* Replaces `<<: *other` with those keys of the other that the mapping lacks. */
static bool merge(struct builder *builder, struct node *mapping)
{
	size_t at = 0;

	if (mapping->kind != NODE_MAPPING)
		return true;
	while (at < mapping->count && !mapping->items[at]->merges)
		at += 2;
	if (at >= mapping->count)
		return true;

	const struct node *sources = mapping->items[at + 1];
	uint32_t line = mapping->items[at]->line;

	mapping->count -= 2;
	memmove(mapping->items + at, mapping->items + at + 2,
		(mapping->count - at) * sizeof(*mapping->items));
	for (size_t i = 0; i < document_length(sources); i++) {
		const struct node *source = document_item(sources, i);

		if (source->kind != NODE_MAPPING ||
		    source->count + mapping->count > 2 * MERGED_KEYS_MAX)
			return document_refuse(builder->document, line,
					       "`<<` merges mappings, of at most %u keys in all",
					       MERGED_KEYS_MAX);
		for (size_t k = 0; k < source->count; k += 2) {
			if (document_find(mapping, source->items[k]->text))
				continue;
			append(mapping, source->items[k]);
			append(mapping, source->items[k + 1]);
		}
	}
	return true;
}

static bool end(struct builder *builder, uint32_t line)
{
	struct node *node = builder->open[--builder->depth].node;

	set_anchor(builder, builder->open[builder->depth].anchor, node);
	free(builder->open[builder->depth].anchor);
	return merge(builder, node) && place(builder, node, line);
}

static bool take_event(struct builder *builder, const yaml_event_t *event)
{
	uint32_t line = event->start_mark.line + 1;

	switch (event->type) {
	case YAML_SCALAR_EVENT:
		return add_scalar(builder, event, line);
	case YAML_ALIAS_EVENT:
		return add_alias(builder, (const char *)event->data.alias.anchor, line);
	case YAML_SEQUENCE_START_EVENT:
		return begin(builder, NODE_LIST, event->data.sequence_start.anchor, line);
	case YAML_MAPPING_START_EVENT:
		return begin(builder, NODE_MAPPING, event->data.mapping_start.anchor, line);
	case YAML_SEQUENCE_END_EVENT:
	case YAML_MAPPING_END_EVENT:
		return end(builder, builder->open[builder->depth - 1].node->line);
	default:
		return true;
	}
}

static uint32_t line_at(const struct builder *builder, size_t offset)
{
	uint32_t line = 1;

	for (size_t i = 0; i < offset && i < builder->length; i++)
		line += builder->text[i] == '\n';
	return line;
}

/* What often comes along with text that was pasted or written for another format. */
static const char *stray_text(const char *line, size_t length)
{
	const char *comment = memchr(line, '#', length);

	if (comment)
		length = comment - line;
	if (memmem(line, length, "\u00a0", strlen("\u00a0")))
		return "a no-break space; replace it with a plain one";
	for (; length && *line == ' '; length--)
		line++;
	if (length >= 3 && memcmp(line, "```", 3) == 0)
		return "a Markdown fence; remove this line";
	if (length >= 2 && memcmp(line, "//", 2) == 0)
		return "a comment begins with #, not with //";
	return NULL;
}

/* The parser notices stray text late, if at all, so all lines up to its complaint are searched. */
static const char *likely_cause(const struct builder *builder, uint32_t *line)
{
	const char *start = builder->text, *end = start + builder->length;

	for (uint32_t number = 1; number <= *line && start < end; number++) {
		const char *stop = memchr(start, '\n', end - start) ?: end;
		const char *cause = stray_text(start, stop - start);

		while (start < stop && *start == ' ')
			start++;
		if (!cause && number == *line && start < stop && *start == '\t')
			cause = "a tab; YAML is indented with spaces";
		if (cause) {
			*line = number;
			return cause;
		}
		start = stop + (stop < end);
	}
	return NULL;
}

static bool refuse_syntax(const struct builder *builder)
{
	const yaml_parser_t *parser = &builder->parser;
	const char *problem = parser->problem ? parser->problem : "out of memory";
	uint32_t line = parser->problem_mark.line + 1;

	if (parser->error == YAML_READER_ERROR)
		return document_refuse(builder->document, line_at(builder, parser->problem_offset),
				       "not UTF-8 text: %s", problem);

	const char *cause = likely_cause(builder, &line);

	if (cause)
		return document_refuse(builder->document, line, "%s", cause);
	if (parser->context && parser->context_mark.line + 1 != line)
		return document_refuse(builder->document, line,
				       "not valid YAML: %s, %s from line %zu", problem,
				       parser->context, parser->context_mark.line + 1);
	return document_refuse(builder->document, line, "not valid YAML: %s", problem);
}

static bool build(struct builder *builder)
{
	for (bool last = false; !last;) {
		yaml_event_t event;

		if (!yaml_parser_parse(&builder->parser, &event))
			return refuse_syntax(builder);

		bool taken = take_event(builder, &event);

		last = event.type == YAML_STREAM_END_EVENT;
		yaml_event_delete(&event);
		if (!taken)
			return false;
	}
	if (!builder->document->root)
		builder->document->root = new_node(builder, NODE_EMPTY, 1, "");
	return true;
}

bool document_read(struct document *document, const char *text, size_t length)
{
	struct builder builder = {.document = document, .text = text, .length = length};

	if (length > DOCUMENT_BYTES_MAX)
		return document_refuse(document, 1, "the file is larger than %u MiB",
				       DOCUMENT_BYTES_MAX >> 20);
	if (!yaml_parser_initialize(&builder.parser))
		return refuse_syntax(&builder);
	yaml_parser_set_input_string(&builder.parser, (const unsigned char *)text, length);

	bool built = build(&builder);

	while (builder.depth)
		free(builder.open[--builder.depth].anchor);
	hash_free(builder.anchors, free);
	yaml_parser_delete(&builder.parser);
	return built;
}

void document_free(struct document *document)
{
	while (document->newest) {
		struct node *node = document->newest;

		document->newest = node->older;
		free(node->items);
		free(node);
	}
}
