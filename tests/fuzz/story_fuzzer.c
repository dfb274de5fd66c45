/* The story of a capture again, from packets whose checksums let them reach its parsers. */
#include "decode/story.h"
#include "fuzz/fuzz.h"
#include "fuzz/script.h"

static void drop_row(json_t *row, __attribute__((unused)) void *context)
{
	json_decref(row);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader script = {.next = data, .left = size};
	struct story story = {.sink = drop_row};
	struct captured_frame frame = {.time = SEC_NS};
	struct step step;

	while (script_next(&script, &step)) {
		frame.time += step.wait;
		frame.interface = step.port;
		frame.ip = (struct reader){.next = step.bytes, .left = step.length};
		story_add(&story, &frame);
	}
	story_end(&story);
	return 0;
}
