/* `pimlatch decode`: the pcap and pcapng reader, and the story of what it reads. */
#include "decode/story.h"
#include "fuzz/fuzz.h"

static void check_row(json_t *row, __attribute__((unused)) void *context)
{
	require_printable(row_text(row, "text"));
	json_decref(row);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct capture capture = {.file = fmemopen((void *)data, size, "r")};
	struct story story = {.sink = check_row};
	struct captured_frame frame;

	require(capture.file);
	while (capture_next(&capture, &frame))
		story_add(&story, &frame);
	story_end(&story);
	capture_release(&capture);
	fclose(capture.file);
	return 0;
}
