#include "datapath/replay/pages.h"

#include <errno.h>
#include <sys/random.h>

#include "base/memory.h"
#include "datapath/inner_array.h"

/* A full ring of the smallest packets leaves the ledger's buckets less than half full. */
#define LEDGER_SHARE 5
#define TALLY_SHARE 20

static struct replay_state divide(uint32_t pages)
{
	struct replay_state state = {.tally_pages = MAX(pages / TALLY_SHARE, 1),
				     .ledger_pages = MAX(pages / LEDGER_SHARE, 1)};

	state.ring_pages = pages - 1 - state.tally_pages - state.ledger_pages;
	return state;
}

uint32_t replay_pages_in(uint64_t bytes)
{
	return bytes / sizeof(union replay_page);
}

uint32_t replay_pages_of(const struct replay_state *state)
{
	return 1 + state->tally_pages + state->ledger_pages + state->ring_pages;
}

uint64_t replay_memory_for(uint64_t ring_bytes)
{
	uint32_t ring_pages = ring_bytes / REPLAY_PAGE_SIZE + 1, pages = ring_pages + 3;

	while (divide(pages).ring_pages < ring_pages)
		pages++;
	return pages * sizeof(union replay_page);
}

int replay_pages_install(int map, uint32_t slot, uint32_t pages, nsec_t holds_from)
{
	void *first = xcalloc(1, sizeof(union replay_page));
	struct replay_state *state = first;
	int error;

	*state = divide(pages);
	state->holds_from = holds_from;
	if (getrandom(&state->seed, sizeof(state->seed), GRND_INSECURE) < 0)
		error = errno;
	else
		error = inner_array_replace(
			map, slot,
			(struct inner_array){"replay", sizeof(union replay_page), pages, first});
	free(first);
	return error;
}
