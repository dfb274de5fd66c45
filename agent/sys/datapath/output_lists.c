#include "sys/datapath/output_lists.h"

#include <bpf/bpf.h>
#include <uthash.h>

#include "base/memory.h"

#define GARBAGE_MIN 256
#define AUDIT_SLICE 128

struct known_list {
	struct output_list list;
	uint16_t key;
	bool marked;
	bool condemned; /* the last sweep found it unused */
	UT_hash_handle by_list, by_key;
};

struct output_lists {
	int map;
	size_t capacity;
	struct known_list *by_list, *by_key;
	struct known_list *audit_next;
	uint16_t last_key;
	size_t used;	  /* at the last sweep */
	size_t condemned; /* at the last sweep */
};

static struct known_list *find_key(const struct output_lists *lists, uint16_t key)
{
	struct known_list *known;

	HASH_FIND(by_key, lists->by_key, &key, sizeof(key), known);
	return known;
}

static struct known_list *remember(struct output_lists *lists, uint16_t key,
				   const struct output_list *list)
{
	struct known_list *known = xcalloc(1, sizeof(*known));

	known->list = *list;
	known->key = key;
	HASH_ADD(by_list, lists->by_list, list, sizeof(known->list), known);
	HASH_ADD(by_key, lists->by_key, key, sizeof(known->key), known);
	return known;
}

static void forget(struct output_lists *lists, struct known_list *known)
{
	HASH_DELETE(by_list, lists->by_list, known);
	HASH_DELETE(by_key, lists->by_key, known);
	free(known);
}

struct output_lists *output_lists_open(const struct bpf_map *map)
{
	struct output_lists *lists = xcalloc(1, sizeof(*lists));
	struct output_list list;
	uint16_t key;

	lists->map = bpf_map__fd(map);
	lists->capacity = bpf_map__max_entries(map);
	for (uint16_t *previous = NULL; !bpf_map_get_next_key(lists->map, previous, &key);
	     previous = &key) {
		if (!bpf_map_lookup_elem(lists->map, &key, &list))
			remember(lists, key, &list);
		lists->last_key = later(lists->last_key, key);
	}
	return lists;
}

void output_lists_close(struct output_lists *lists)
{
	struct known_list *known = lists->by_key;

	HASH_CLEAR(by_list, lists->by_list);
	HASH_CLEAR(by_key, lists->by_key);
	for (struct known_list *next; known; known = next) {
		next = known->by_key.next;
		free(known);
	}
	free(lists);
}

static struct known_list *intern(struct output_lists *lists, const struct output_list *list)
{
	struct known_list *known;

	HASH_FIND(by_list, lists->by_list, list, sizeof(*list), known);
	if (known || HASH_CNT(by_key, lists->by_key) >= lists->capacity)
		return known;
	do
		lists->last_key++;
	while (!lists->last_key || find_key(lists, lists->last_key));
	if (bpf_map_update_elem(lists->map, &lists->last_key, list, BPF_ANY))
		return NULL;
	return remember(lists, lists->last_key, list);
}

bool output_lists_intern(struct output_lists *lists, const struct output *outputs, size_t count,
			 uint16_t *key)
{
	/* From the end, as each piece names the next. */
	for (*key = 0; count;) {
		struct output_list list = {.next = *key, .count = earlier(count, OUTPUT_LIST_SIZE)};

		count -= list.count;
		for (int i = 0; i < list.count; i++) {
			list.slots[i] = outputs[count + i].slot;
			list.gated |= (uint32_t)outputs[count + i].gated << i;
		}

		struct known_list *known = intern(lists, &list);

		if (!known)
			return false;
		known->condemned = false;
		*key = known->key;
	}
	return true;
}

size_t output_lists_read(const struct output_lists *lists, uint16_t key, struct output *outputs,
			 size_t capacity)
{
	size_t count = 0;

	for (const struct known_list *known = find_key(lists, key); known;
	     known = find_key(lists, known->list.next)) {
		size_t size =
			earlier(earlier(known->list.count, OUTPUT_LIST_SIZE), capacity - count);

		if (!size)
			break;
		for (size_t i = 0; i < size; i++)
			outputs[count++] =
				(struct output){known->list.slots[i], known->list.gated >> i & 1};
	}
	return count;
}

bool output_lists_need_sweep(const struct output_lists *lists)
{
	size_t count = HASH_CNT(by_key, lists->by_key);
	size_t allowed = earlier(lists->used + GARBAGE_MIN, (lists->capacity - lists->used) / 2);

	return lists->condemned || count > lists->used + allowed || count >= lists->capacity;
}

void output_lists_mark(struct output_lists *lists, uint16_t key)
{
	for (struct known_list *known; key && (known = find_key(lists, key)) && !known->marked;
	     key = known->list.next)
		known->marked = true;
}

void output_lists_sweep(struct output_lists *lists)
{
	struct known_list *known, *next;

	lists->used = lists->condemned = 0;
	lists->audit_next = NULL;
	HASH_ITER(by_key, lists->by_key, known, next) {
		if (!known->marked && known->condemned) {
			bpf_map_delete_elem(lists->map, &known->key);
			forget(lists, known);
			continue;
		}
		known->condemned = !known->marked;
		lists->used += known->marked;
		lists->condemned += known->condemned;
		known->marked = false;
	}
}

size_t output_lists_audit(struct output_lists *lists)
{
	struct known_list *known = lists->audit_next ? lists->audit_next : lists->by_key;
	size_t repaired = 0;

	for (int i = 0; known && i < AUDIT_SLICE; i++, known = known->by_key.next) {
		struct output_list found;

		if (bpf_map_lookup_elem(lists->map, &known->key, &found) ||
		    memcmp(&found, &known->list, sizeof(found)) != 0)
			repaired += !bpf_map_update_elem(lists->map, &known->key, &known->list,
							 BPF_ANY);
	}
	lists->audit_next = known;
	return repaired;
}
