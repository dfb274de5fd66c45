#include "base/suggestion.h"

#include <stdio.h>
#include <string.h>

#include "types.h"

#define WORD_MAX 40

/* Insertions, deletions, changes and swaps of neighbouring letters. Case does not count. */
static size_t edit_distance(const char *a, const char *b)
{
	size_t rows = strnlen(a, WORD_MAX), columns = strnlen(b, WORD_MAX);
	size_t cost[WORD_MAX + 1][WORD_MAX + 1] = {0};

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			if (!i || !j) {
				cost[i][j] = i + j;
				continue;
			}
			cost[i][j] =
				MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1,
				    cost[i - 1][j - 1] + !!strncasecmp(a + i - 1, b + j - 1, 1));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
		}
	}
	return cost[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *word)
{
	const char *typed = suggestion->typed;
	size_t used = strlen(suggestion->words), distance = edit_distance(typed, word);
	size_t tolerance = MIN(1 + strlen(word) / 5, 3);

	snprintf(suggestion->words + used, sizeof(suggestion->words) - used, "%s%s",
		 used ? ", " : "", word);
	/* A part of the word, or the word with more around it, is a hint too, but a weaker one. */
	if (distance > tolerance) {
		if (strlen(typed) < 3 || !(strcasestr(word, typed) || strcasestr(typed, word)))
			return;
		distance += WORD_MAX;
	}
	if (!suggestion->best || distance < suggestion->distance) {
		suggestion->best = word;
		suggestion->distance = distance;
	}
}

const char *suggestion_advice(struct suggestion *suggestion)
{
	if (suggestion->best)
		snprintf(suggestion->advice, sizeof(suggestion->advice), "did you mean `%s`?",
			 suggestion->best);
	else
		snprintf(suggestion->advice, sizeof(suggestion->advice), "expected one of: %s",
			 suggestion->words);
	return suggestion->advice;
}
