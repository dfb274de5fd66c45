#include "config/group_list.h"

#include "base/memory.h"

/* Orders the runs. */
static int shape(const struct group_rule *rule)
{
	return (int)addr_family(&rule->groups.address) << 16 |
	       (UINT8_MAX - rule->groups.length) << 8 | rule->sources.length;
}

static int compare_rules(const void *left, const void *right)
{
	const struct group_rule *a = left, *b = right;

	if (shape(a) != shape(b))
		return shape(a) - shape(b);
	return addr_compare(&a->groups.address, &b->groups.address)
		       ?: addr_compare(&a->sources.address, &b->sources.address);
}

void group_list_sort(struct group_list *list)
{
	size_t kept = 0;

	if (!list->count)
		return;
	for (struct group_rule *rule = list->rules; rule < list->rules + list->count; rule++) {
		rule->groups = prefix_of(&rule->groups.address, rule->groups.length);
		rule->sources = rule->sources.length
					? prefix_of(&rule->sources.address, rule->sources.length)
					: (struct prefix){0};
	}
	qsort(list->rules, list->count, sizeof(*list->rules), compare_rules);
	list->run_count = 0;
	for (size_t i = 0; i < list->count; i++) {
		if (kept && !compare_rules(&list->rules[kept - 1], &list->rules[i]))
			continue;
		if (!kept || shape(&list->rules[kept - 1]) != shape(&list->rules[i]))
			list->run_ends =
				xreallocarray(list->run_ends, ++list->run_count, sizeof(size_t));
		list->rules[kept++] = list->rules[i];
		list->run_ends[list->run_count - 1] = kept;
	}
	list->count = kept;
}

void group_list_free(struct group_list *list)
{
	free(list->rules);
	free(list->run_ends);
	*list = (struct group_list){0};
}

bool group_list_equal(const struct group_list *a, const struct group_list *b)
{
	for (size_t i = 0; i < a->count && a->count == b->count; i++)
		if (compare_rules(&a->rules[i], &b->rules[i]))
			return false;
	return a->count == b->count;
}

static const struct group_rule *run_start(const struct group_list *list, size_t run)
{
	return &list->rules[run ? list->run_ends[run - 1] : 0];
}

/* The run's first rule that overlaps the range. Given a source, the first that may hold it too. */
static const struct group_rule *search(const struct group_list *list, size_t run,
				       const struct prefix *groups, const struct addr *source)
{
	const struct group_rule *low = run_start(list, run);
	const struct group_rule *end = &list->rules[list->run_ends[run]], *high = end;
	struct group_rule key = {.groups.length = low->groups.length,
				 .sources.length = low->sources.length};

	if (addr_family(&low->groups.address) != addr_family(&groups->address))
		return NULL;

	struct prefix wider = prefix_of(&groups->address, MIN(groups->length, low->groups.length));

	key.groups.address = wider.address;
	if (source && key.sources.length)
		key.sources = prefix_of(source, key.sources.length);
	while (low < high) {
		const struct group_rule *middle = low + (high - low) / 2;

		if (compare_rules(middle, &key) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low < end && prefix_contains(&wider, &low->groups.address) ? low : NULL;
}

bool group_list_matches(const struct group_list *list, const struct addr *source,
			const struct addr *group)
{
	const struct prefix groups = prefix_of_host(group);

	if (addr_is_none(source))
		return group_list_covers(list, &groups);
	for (size_t run = 0; run < list->run_count; run++) {
		const struct group_rule *rule = search(list, run, &groups, source);

		if (rule && (!rule->sources.length || prefix_contains(&rule->sources, source)))
			return true;
	}
	return false;
}

bool group_list_covers(const struct group_list *list, const struct prefix *groups)
{
	for (size_t run = 0; run < list->run_count; run++) {
		const struct group_rule *first = run_start(list, run);

		if (!first->sources.length && first->groups.length <= groups->length &&
		    search(list, run, groups, NULL))
			return true;
	}
	return false;
}

bool group_list_touches(const struct group_list *list, const struct prefix *groups)
{
	for (size_t run = 0; run < list->run_count; run++)
		if (search(list, run, groups, NULL))
			return true;
	return false;
}

size_t group_list_longest(const struct group_list *list, const struct addr *group,
			  const struct group_rule **first)
{
	const struct prefix groups = prefix_of_host(group);

	for (size_t run = 0; run < list->run_count; run++) {
		const struct group_rule *rule = *first = search(list, run, &groups, NULL);

		if (!rule)
			continue;
		while (rule < &list->rules[list->run_ends[run]] &&
		       prefix_contains(&rule->groups, group))
			rule++;
		return rule - *first;
	}
	return 0;
}
