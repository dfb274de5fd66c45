/* Finds the word that was meant by a mistyped one. */
#pragma once

#include <stddef.h>

/* Set `typed`, offer each valid word, and then ask for advice. */
struct suggestion {
	const char *typed;
	const char *best;
	size_t distance;
	char words[320];
	char advice[352];
};

void suggestion_offer(struct suggestion *suggestion, const char *word);
/* "did you mean `x`?" if one is close, else "expected one of: x, y". */
const char *suggestion_advice(struct suggestion *suggestion);
