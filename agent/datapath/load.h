/* Opens the BPF object, sizes its maps, and explains a load that fails. */
#pragma once

#include "datapath/internal.h"

/* NULL, with errno set, on failure. */
struct pimlatch_bpf *load_prepare(const struct config *config, uint32_t slot_count);
/* One line with the cause and the remedy, valid until the next call. */
const char *load_failure(int error);
/* Sends libbpf's messages to the log, at the debug level. */
void load_capture_messages(void);
