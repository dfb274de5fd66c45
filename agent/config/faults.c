#include "config/faults.h"

#include <string.h>

#include "base/memory.h"

void config_faults_add(struct config_faults *faults, uint32_t line, const char *text)
{
	size_t place = 0;

	for (; place < faults->count && faults->items[place].line <= line; place++)
		if (strcmp(faults->items[place].text, text) == 0)
			return;
	if (faults->count == CONFIG_FAULTS_MAX)
		return;
	memmove(&faults->items[place + 1], &faults->items[place],
		(faults->count++ - place) * sizeof(*faults->items));
	faults->items[place] = (struct config_fault){line, xstrdup(text)};
}

void config_faults_report(struct config_faults *faults, FILE *out)
{
	for (size_t i = 0; i < faults->count; i++) {
		fprintf(out, "%s\n", faults->items[i].text);
		free(faults->items[i].text);
	}
	if (faults->count == CONFIG_FAULTS_MAX)
		fprintf(out, "stopped after %u errors\n", CONFIG_FAULTS_MAX);
	faults->count = 0;
}
