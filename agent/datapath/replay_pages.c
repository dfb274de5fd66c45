#include "datapath/replay_pages.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/memory.h"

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

static int write_first_page(int fd, uint32_t pages, nsec_t holds_from)
{
	void *page = xcalloc(1, sizeof(union replay_page));
	struct replay_state *state = page;
	int error;

	*state = divide(pages);
	state->holds_from = holds_from;
	if (getrandom(&state->seed, sizeof(state->seed), GRND_INSECURE) < 0)
		error = errno;
	else
		error = -bpf_map_update_elem(fd, &(uint32_t){0}, page, BPF_ANY);
	free(page);
	return error;
}

int replay_pages_install(int map, uint32_t slot, uint32_t pages, nsec_t holds_from)
{
	/* Nobody maps it, but the flag aligns its values to cache lines. */
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE);

	bpf_map_delete_elem(map, &slot);
	if (!pages)
		return 0;

	int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "replay", sizeof(uint32_t),
				sizeof(union replay_page), pages, &options);

	if (fd < 0)
		return -fd;

	int error = write_first_page(fd, pages, holds_from);

	if (!error)
		error = -bpf_map_update_elem(map, &slot, &fd, BPF_ANY);
	close(fd);
	return error;
}
