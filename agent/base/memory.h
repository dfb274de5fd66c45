/* Allocation that cannot fail: the limits bound all state, and the kernel outlives the agent. */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Frees a uthash table, and each of its items with `release`. */
#define hash_free(table, release)                        \
	do {                                             \
		typeof(table) item = (table), following; \
		HASH_CLEAR(hh, table);                   \
		for (; item; item = following) {         \
			following = item->hh.next;       \
			release(item);                   \
		}                                        \
	} while (0)

/* Zeroed memory. */
__attribute__((returns_nonnull)) void *xcalloc(size_t count, size_t size);
__attribute__((returns_nonnull)) void *xreallocarray(void *memory, size_t count, size_t size);
__attribute__((returns_nonnull)) char *xstrdup(const char *text);

/* Room for one more in an array that only this has allocated. It doubles at each power of two. */
static inline void *xgrow(void *array, size_t count, size_t size)
{
	return count & (count - 1) ? array : xreallocarray(array, 2 * count, size);
}
