/* The state file. Whatever it held, a fact that is set afterwards is there on the next start. */
#include <limits.h>

#include "fuzz/fuzz.h"
#include "linux/state_file.h"

#define FACT "drained eth1 ipv4"

static char directory[PATH_MAX], path[PATH_MAX + 8];

static void remove_directory(void)
{
	state_file_remove(directory);
}

int LLVMFuzzerInitialize(__attribute__((unused)) int *argc, __attribute__((unused)) char ***argv)
{
	/* In memory, since each write is synced. */
	snprintf(directory, sizeof(directory), "/dev/shm/pimlatch-fuzz.XXXXXX");
	require(mkdtemp(directory) && !atexit(remove_directory));
	snprintf(path, sizeof(path), "%s/state", directory);
	check_logs();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	FILE *file = fopen(path, "we");
	struct clock clock = {0};
	uint64_t failures = 0;

	require(file && fwrite(data, 1, size, file) == size && !fclose(file));

	struct state_file *state = state_file_open(directory, &clock, &failures);

	state_file_set(state, FACT, true);
	state_file_close(state);
	state = state_file_open(directory, &clock, &failures);
	require(state_file_has(state, FACT) && !failures);
	state_file_close(state);
	clock_free(&clock);
	return 0;
}
