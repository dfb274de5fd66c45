#include "import/frr_list.h"

#include <string.h>
#include <utlist.h>

#include "base/memory.h"

#define SEQUENCE_STEP 5
/* Each is held against all the others. */
#define ENTRIES_MAX 20000
#define RULES_MAX 200000

struct list_entry {
	uint64_t sequence;
	size_t order;
	bool permits;
	bool is_void; /* it matches nothing that the list is asked about */
	struct group_rule rule;
};

struct list_entries {
	struct list_entry *items;
	size_t count;
	uint64_t highest;
};

void frr_rules_add(struct frr_rules *rules, const struct group_rule *rule)
{
	rules->items = xgrow(rules->items, rules->count, sizeof(*rule));
	rules->items[rules->count++] = *rule;
}

/* Two prefixes overlap only if one holds the other. */
static bool overlap(const struct prefix *a, const struct prefix *b)
{
	return a->length <= b->length ? prefix_contains(a, &b->address)
				      : prefix_contains(b, &a->address);
}

static bool rules_overlap(const struct group_rule *a, const struct group_rule *b)
{
	return overlap(&a->groups, &b->groups) && overlap(&a->sources, &b->sources);
}

static struct prefix narrower(const struct prefix *a, const struct prefix *b)
{
	return a->length > b->length ? *a : *b;
}

void frr_rules_intersect(struct frr_rules *rules, const struct frr_rules *other)
{
	struct frr_rules both = {0};

	for (size_t i = 0; i < rules->count; i++) {
		for (size_t k = 0; k < other->count; k++) {
			const struct group_rule *a = &rules->items[i], *b = &other->items[k];

			if (rules_overlap(a, b) && both.count < RULES_MAX)
				frr_rules_add(
					&both,
					&(struct group_rule){
						.groups = narrower(&a->groups, &b->groups),
						.sources = narrower(&a->sources, &b->sources)});
		}
	}
	free(rules->items);
	*rules = both;
}

/* Adds the parts of `rule` that no entry before `last`, with the other action, matches. */
static void add_unshadowed(struct frr_rules *out, struct group_rule rule,
			   const struct list_entry *first, const struct list_entry *last)
{
	while (first < last &&
	       (first->permits == last->permits || !rules_overlap(&first->rule, &rule)))
		first++;
	if (first == last) {
		frr_rules_add(out, &rule);
		return;
	}

	struct prefix *wider =
		rule.groups.length < first->rule.groups.length ? &rule.groups : &rule.sources;
	const struct prefix whole = *wider;

	if (wider == &rule.sources && whole.length >= first->rule.sources.length)
		return;
	for (int upper = 0; upper <= 1 && out->count <= RULES_MAX; upper++) {
		*wider = prefix_half(&whole, upper);
		add_unshadowed(out, rule, first, last);
	}
}

static struct prefix everything(enum family family)
{
	return (struct prefix){family == FAMILY_IPV4 ? addr_from_ipv4(0) : ADDR_NONE, 0};
}

static bool read_wildcard(const char *word, struct prefix *prefix)
{
	struct addr mask;
	unsigned ones = 0;

	if (!addr_parse(word, &mask) || addr_family(&mask) != addr_family(&prefix->address))
		return false;
	for (size_t i = 0; i < family_address_size(addr_family(&mask)); i++)
		ones += __builtin_popcount(addr_bytes(&mask)[i]);
	prefix->length -= ones;

	struct prefix high = prefix_of(&mask, prefix->length);
	struct prefix none = everything(addr_family(&mask));

	return addr_equal(&high.address, &none.address);
}

/* `any`, `host ADDRESS`, `ADDRESS WILDCARD`, a prefix, or an address at the end of the line. */
static bool read_range(const struct frr_line *line, size_t *index, enum family family,
		       struct prefix *prefix)
{
	const char *word = frr_word(line, (*index)++);
	bool is_host = frr_is(word, "host");

	*prefix = everything(family);
	if (frr_is(word, "any"))
		return true;
	if (is_host)
		word = frr_word(line, (*index)++);
	if (!prefix_parse(word, prefix) || addr_family(&prefix->address) != family)
		return false;
	if (!is_host && !strchr(word, '/') && *index < line->count &&
	    !read_wildcard(frr_word(line, (*index)++), prefix))
		return false;
	*prefix = prefix_of(&prefix->address, prefix->length);
	return true;
}

/* PIM holds an address against a prefix list, so `ge` and `le` make no difference. */
static const char *read_match(const struct frr_list *list, const struct frr_line *line,
			      size_t index, struct list_entry *entry)
{
	struct group_rule *rule = &entry->rule;
	bool has_source =
		!strcasecmp(frr_word(line, index), list->family == FAMILY_IPV4 ? "ip" : "ipv6");
	struct prefix all = everything(list->family), groups = prefix_all_groups(list->family);
	uint32_t number;

	rule->sources = all;
	index += has_source;
	if ((has_source && !read_range(line, &index, list->family, &rule->sources)) ||
	    !read_range(line, &index, list->family, &rule->groups))
		return "is no prefix of the list's family, or has a wildcard that is not a "
		       "prefix's";
	if (frr_is(frr_word(line, index), "exact-match")) {
		entry->is_void = rule->groups.length < prefix_of_host(&all.address).length;
		index++;
	}
	while ((frr_is(frr_word(line, index), "ge") || frr_is(frr_word(line, index), "le")) &&
	       frr_number(frr_word(line, index + 1), &number))
		index += 2;
	if (index < line->count)
		return "has words that are not understood";
	if (rule->sources.length && addr_equal(&rule->sources.address, &all.address) &&
	    rule->sources.length == prefix_of_host(&all.address).length)
		return "is about joins for any source alone, which no rule here can name";
	entry->is_void |= addr_is_multicast(&rule->sources.address);
	if (list->kind != LIST_OF_NEIGHBORS) {
		entry->is_void |= !overlap(&rule->groups, &groups);
		rule->groups = narrower(&rule->groups, &groups);
	}
	return NULL;
}

static const char *read_entry(const struct frr_list *list, const struct frr_line *line,
			      struct list_entries *entries)
{
	struct list_entry entry = {(entries->highest / SEQUENCE_STEP + 1) * SEQUENCE_STEP,
				   .order = entries->count};
	size_t index = 2;
	uint32_t number;

	if (line->is_negated)
		return "removes entries; import the output of `show running-config`";
	if (frr_is(frr_word(line, index), "description") || frr_is(frr_word(line, index), "remark"))
		return NULL;
	if (frr_is(frr_word(line, index), "seq") &&
	    frr_number(frr_word(line, index + 1), &number)) {
		entry.sequence = number;
		index += 2;
	}
	entry.permits = frr_is(frr_word(line, index), "permit");
	if (!entry.permits && !frr_is(frr_word(line, index), "deny"))
		return "has neither `permit` nor `deny`";
	if (entries->count == ENTRIES_MAX)
		return "is past the 20,000 entries that are read";

	const char *fault = read_match(list, line, index + 1, &entry);

	entries->items = xgrow(entries->items, entries->count, sizeof(entry));
	entries->items[entries->count++] = entry;
	entries->highest = MAX(entries->highest, entry.sequence);
	return fault;
}

static int compare_entries(const void *left, const void *right)
{
	const struct list_entry *a = left, *b = right;

	if (a->sequence != b->sequence)
		return a->sequence < b->sequence ? -1 : 1;
	return (a->order > b->order) - (a->order < b->order);
}

/* Of two entries with one number, the later has replaced the earlier. */
static void put_in_order(struct list_entries *entries)
{
	size_t kept = 0;

	qsort(entries->items, entries->count, sizeof(*entries->items), compare_entries);
	for (size_t i = 0; i < entries->count; i++)
		if (!entries->items[i].is_void &&
		    (i + 1 == entries->count ||
		     entries->items[i + 1].sequence != entries->items[i].sequence))
			entries->items[kept++] = entries->items[i];
	entries->count = kept;
}

static bool has_later_permit(const struct list_entry *entry, const struct list_entry *end)
{
	for (const struct list_entry *later = entry + 1; later < end; later++)
		if (later->permits && rules_overlap(&later->rule, &entry->rule))
			return true;
	return false;
}

/* Here a denial wins wherever it stands, so it must leave out what an earlier entry permits. */
static void make_sets(struct frr_list *list, const struct list_entries *entries)
{
	const struct list_entry *first = entries->items, *end = first + entries->count;

	for (const struct list_entry *entry = first; entry < end; entry++) {
		if (entry->permits) {
			frr_rules_add(&list->permitted, &entry->rule);
			add_unshadowed(&list->passing, entry->rule, first, entry);
		} else if (has_later_permit(entry, end)) {
			add_unshadowed(&list->denied, entry->rule, first, entry);
		}
	}
	if (list->denied.count > RULES_MAX ||
	    (list->kind != LIST_OF_FLOWS && list->passing.count > RULES_MAX))
		snprintf(list->fault, sizeof(list->fault), "the list would take more than %u rules",
			 RULES_MAX);
}

static bool is_entry_of(const struct frr_list *list, const struct frr_line *line)
{
	return line->family == list->family && strcmp(frr_word(line, 1), list->name) == 0 &&
	       (list->kind == LIST_OF_FLOWS
			? frr_matches(line, "access-list $ *")
			: line->has_family && frr_matches(line, "prefix-list $ *"));
}

static void read_list(struct frr_list *list, const struct frr_file *file)
{
	struct list_entries entries = {0};

	for_each_frr_line(line, file) {
		const char *fault =
			is_entry_of(list, line) ? read_entry(list, line, &entries) : NULL;

		if (fault) {
			snprintf(list->fault, sizeof(list->fault), "line %u of its list %s",
				 line->number, fault);
			break;
		}
	}
	if (!entries.count && !*list->fault)
		snprintf(list->fault, sizeof(list->fault), "this file has no entry of the list");
	if (entries.count && !*list->fault) {
		put_in_order(&entries);
		make_sets(list, &entries);
	}
	free(entries.items);
}

const struct frr_list *frr_list_get(struct frr_list **known, const struct frr_file *file,
				    enum frr_list_kind kind, enum family family, const char *name)
{
	struct frr_list *list;

	LL_FOREACH(*known, list)
		if (list->kind == kind && list->family == family && strcmp(list->name, name) == 0)
			return list;
	list = xcalloc(1, sizeof(*list));
	*list = (struct frr_list){*known, kind, family, .name = name};
	read_list(list, file);
	return *known = list;
}

void frr_lists_free(struct frr_list *known)
{
	for (struct frr_list *next; known; known = next) {
		next = known->next;
		free(known->permitted.items);
		free(known->denied.items);
		free(known->passing.items);
		free(known);
	}
}
