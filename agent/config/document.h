/* A YAML file as a tree that remembers its lines. Size and depth are bounded while it is read. */
#pragma once

#include "config/faults.h"

#define DOCUMENT_BYTES_MAX (8 << 20)

enum node_kind {
	NODE_EMPTY, /* nothing, `~` or `null` */
	NODE_SCALAR,
	NODE_LIST,
	NODE_MAPPING,
};

struct node {
	enum node_kind kind;
	uint32_t line;
	uint32_t weight; /* nodes from here down, with aliases expanded */
	uint32_t count;
	bool merges;		   /* a plain `<<`; in quotes it is a name like any other */
	const struct node **items; /* of a mapping: key, value, key, value; `<<` is merged in */
	struct node *older;	   /* all nodes are chained, since aliases share them */
	char text[];		   /* of a scalar */
};

struct document {
	const char *name;
	struct config_error *error;   /* for the first, and empty until then */
	struct config_faults *faults; /* NULL: reading stops at the first */
	const struct node *root;
	struct node *newest;
};

/* Set `name` and `error` first. Free the document whatever the result. */
bool document_read(struct document *document, const char *text, size_t length);
void document_free(struct document *document);

/* Writes "FILE:LINE: cause" into the error, and returns false. Line 0 is left out. */
__attribute__((format(printf, 3, 4))) bool document_refuse(const struct document *document,
							   uint32_t line, const char *format, ...);

/* Whether reading is to go on, if what came before was `good` or was not. */
bool document_goes_on(const struct document *document, bool good);

#define for_each_item(index, list, document, good)                                                \
	for (size_t index = 0; index < document_length(list) && document_goes_on(document, good); \
	     index++)

/* The value of a key, or NULL. `mapping` may be NULL, or a node of another kind. */
const struct node *document_find(const struct node *mapping, const char *key);
/* Where a list is expected, a lone value is a list of one, and nothing is an empty list. */
size_t document_length(const struct node *list);
const struct node *document_item(const struct node *list, size_t index);
