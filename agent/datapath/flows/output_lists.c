#include "datapath/flows/output_lists.h"

#include <bpf/bpf.h>
#include <uthash.h>
#include <utlist.h>

#include "base/memory.h"

#define DELETIONS_PER_TURN 512
#define AUDIT_SLICE 128

struct known_list {
	struct output_list list;
	uint16_t key;
	uint32_t users; /* routes, and the lists in use that go on to this one */
	nsec_t unused_since;
	struct known_list *prev, *next; /* while it is unused */
	UT_hash_handle hh;
};

struct output_lists {
	int map;
	uint16_t last_key;
	size_t capacity;
	struct clock *clock;
	struct known_list *unused; /* oldest first */
	struct timer collect;
	bool recounting; /* a list that has no users may yet be in use */
	struct known_list *audit_next;
	struct known_list *by_list;
	struct known_list *by_key[OUTPUT_LISTS_MAX + 1];
};

static void collect(struct timer *timer)
{
	struct output_lists *lists = container_of(timer, struct output_lists, collect);

	for (int deleted = 0; !lists->recounting && lists->unused && lists->by_list; deleted++) {
		struct known_list *known = lists->unused;
		nsec_t due = known->unused_since + OUTPUT_LIST_GRACE;

		if (due > lists->clock->now || deleted == DELETIONS_PER_TURN) {
			timer_start_at(lists->clock, timer, later(due, lists->clock->now + USEC),
				       collect);
			return;
		}
		if (lists->audit_next == known)
			lists->audit_next = known->hh.next;
		bpf_map_delete_elem(lists->map, &known->key);
		DL_DELETE(lists->unused, known);
		HASH_DEL(lists->by_list, known);
		lists->by_key[known->key] = NULL;
		free(known);
	}
}

static void retire(struct output_lists *lists, struct known_list *known)
{
	known->users = 0;
	known->unused_since = lists->clock->now;
	DL_APPEND(lists->unused, known);
	timer_lower(lists->clock, &lists->collect, OUTPUT_LIST_GRACE, collect);
}

void output_lists_hold(struct output_lists *lists, uint16_t key)
{
	for (struct known_list *known; key && (known = lists->by_key[key]) && !known->users++;
	     key = known->list.next)
		DL_DELETE(lists->unused, known);
}

void output_lists_release(struct output_lists *lists, uint16_t key)
{
	for (struct known_list *known;
	     key && (known = lists->by_key[key]) && known->users && !--known->users;
	     key = known->list.next)
		retire(lists, known);
}

void output_lists_end_recount(struct output_lists *lists)
{
	lists->recounting = false;
	timer_lower(lists->clock, &lists->collect, OUTPUT_LIST_GRACE, collect);
}

void output_lists_begin_recount(struct output_lists *lists)
{
	lists->recounting = true;
	for (struct known_list *known = lists->by_list; known; known = known->hh.next)
		if (known->users)
			retire(lists, known);
}

static struct known_list *remember(struct output_lists *lists, uint16_t key,
				   const struct output_list *list)
{
	struct known_list *known = xcalloc(1, sizeof(*known));

	known->list = *list;
	known->key = key;
	HASH_ADD(hh, lists->by_list, list, sizeof(known->list), known);
	lists->by_key[key] = known;
	retire(lists, known);
	return known;
}

struct output_lists *output_lists_open(const struct bpf_map *map, struct clock *clock)
{
	struct output_lists *lists = xcalloc(1, sizeof(*lists));
	struct output_list list;
	uint16_t key;

	lists->map = bpf_map__fd(map);
	lists->clock = clock;
	lists->capacity = bpf_map__max_entries(map);
	for (uint16_t *previous = NULL; !bpf_map_get_next_key(lists->map, previous, &key);
	     previous = &key) {
		if (!bpf_map_lookup_elem(lists->map, &key, &list))
			remember(lists, key, &list);
		lists->last_key = MAX(lists->last_key, key);
	}
	return lists;
}

void output_lists_close(struct output_lists *lists)
{
	timer_stop(lists->clock, &lists->collect);
	HASH_CLEAR(hh, lists->by_list);
	for (size_t key = 0; key < ARRAY_SIZE(lists->by_key); key++)
		free(lists->by_key[key]);
	free(lists);
}

static struct known_list *intern(struct output_lists *lists, const struct output_list *list,
				 size_t room)
{
	struct known_list *known;

	HASH_FIND(hh, lists->by_list, list, sizeof(*list), known);
	if (known || HASH_COUNT(lists->by_list) >= room)
		return known;
	do
		lists->last_key++;
	while (!lists->last_key || lists->by_key[lists->last_key]);
	if (bpf_map_update_elem(lists->map, &lists->last_key, list, BPF_ANY))
		return NULL;
	return remember(lists, lists->last_key, list);
}

bool output_lists_intern(struct output_lists *lists, const struct output *outputs, size_t count,
			 bool may_use_reserve, uint16_t *key)
{
	size_t room = lists->capacity - (may_use_reserve ? 0 : OUTPUT_LISTS_RESERVE);

	/* From the end, as each piece names the next. */
	for (*key = 0; count;) {
		struct output_list list;

		memset(&list, 0, sizeof(list)); /* it is hashed as bytes */
		list.next = *key;
		list.count = MIN(count, OUTPUT_LIST_SIZE);
		count -= list.count;
		for (int i = 0; i < list.count; i++)
			list_output(&list, i, outputs[count + i].slot, outputs[count + i].mode);

		struct known_list *known = intern(lists, &list, room);

		if (!known)
			return false;
		*key = known->key;
	}
	output_lists_hold(lists, *key);
	return true;
}

size_t output_lists_read(const struct output_lists *lists, uint16_t key, struct output *outputs,
			 size_t capacity)
{
	size_t count = 0;

	for (const struct known_list *known = lists->by_key[key]; known;
	     known = lists->by_key[known->list.next]) {
		size_t size = MIN(MIN(known->list.count, OUTPUT_LIST_SIZE), capacity - count);

		if (!size)
			break;
		for (size_t i = 0; i < size; i++)
			outputs[count++] =
				(struct output){known->list.slots[i], listed_mode(&known->list, i)};
	}
	return count;
}

size_t output_lists_audit(struct output_lists *lists)
{
	struct known_list *known = lists->audit_next ? lists->audit_next : lists->by_list;
	size_t repaired = 0;

	for (int i = 0; known && i < AUDIT_SLICE; i++, known = known->hh.next) {
		struct output_list found;

		if (bpf_map_lookup_elem(lists->map, &known->key, &found) ||
		    memcmp(&found, &known->list, sizeof(found)) != 0)
			repaired += !bpf_map_update_elem(lists->map, &known->key, &known->list,
							 BPF_ANY);
	}
	lists->audit_next = known;
	return repaired;
}
