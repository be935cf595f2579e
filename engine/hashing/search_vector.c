/*
 * The trial search in AVX2. A trial first computes every key's page, then adds up one page at a
 * time. Most trials fail within the first few pages, so most sums are never made.
 */
#include "engine/hashing/search.h"

#ifdef __x86_64__

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

enum {
    STRIDE = 16,     /* keys in a vector of 16-bit lanes */
    ODD_LANES = 0xaa /* of 32 bits */
};

struct constants {
    __m256i c, d, prime, pages, reciprocal;
    __m128i shift;
};

bool search_has_vector(void)
{
    return __builtin_cpu_supports("avx2");
}

static inline AVX2 __m256i load(const void *from)
{
    return _mm256_loadu_si256(from);
}

static inline AVX2 __m256i pages_of(const struct constants *k, __m256i x)
{
    const __m256i even = _mm256_add_epi64(_mm256_mul_epu32(x, k->c), k->d);
    const __m256i odd = _mm256_add_epi64(_mm256_mul_epu32(_mm256_srli_epi64(x, 32), k->c), k->d);
    /* Modulo 2^31 - 1, a number equals its low 31 bits plus the rest. */
    const __m256i low = _mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), ODD_LANES);
    const __m256i high =
        _mm256_blend_epi32(_mm256_srli_epi64(even, 31), _mm256_slli_epi64(odd, 1), ODD_LANES);
    const __m256i sum = _mm256_add_epi32(_mm256_and_si256(low, k->prime), high);
    const __m256i value = _mm256_min_epu32(sum, _mm256_sub_epi32(sum, k->prime));
    /* Dividing by a rounded-up reciprocal is exact for 31-bit numbers. */
    const __m256i even_quotient = _mm256_mul_epu32(value, k->reciprocal);
    const __m256i odd_quotient = _mm256_mul_epu32(_mm256_srli_epi64(value, 32), k->reciprocal);
    const __m256i quotient = _mm256_srl_epi32(
        _mm256_blend_epi32(_mm256_srli_epi64(even_quotient, 32), odd_quotient, ODD_LANES),
        k->shift);
    return _mm256_sub_epi32(value, _mm256_mullo_epi32(quotient, k->pages));
}

static inline AVX2 uint32_t load_of_page(const struct search *search, size_t whole, uint32_t page)
{
    const __m256i wanted = _mm256_set1_epi16((int16_t)page);
    __m256i sums = _mm256_setzero_si256();
    for (size_t i = 0; i < whole; i += STRIDE) {
        const __m256i minus_one_if_here = _mm256_cmpeq_epi16(load(search->scratch + i), wanted);
        sums =
            _mm256_sub_epi32(sums, _mm256_madd_epi16(minus_one_if_here, load(search->sizes + i)));
    }
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 8));
    sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 4));
    return (uint32_t)_mm_cvtsi128_si32(sum);
}

static inline AVX2 bool is_perfect(const struct search *search, struct constants *k,
                                   struct h1 function)
{
    const size_t whole = search->count - search->count % STRIDE;
    const uint32_t *const integers = search->integers;
    uint16_t *const scratch = search->scratch;
    k->c = _mm256_set1_epi64x(function.c);
    k->d = _mm256_set1_epi64x(function.d);
    for (size_t i = 0; i < whole; i += STRIDE) {
        const __m256i packed = _mm256_packus_epi32(pages_of(k, load(integers + i)),
                                                   pages_of(k, load(integers + i + STRIDE / 2)));
        _mm256_storeu_si256((void *)(scratch + i),
                            _mm256_permute4x64_epi64(packed, _MM_SHUFFLE(3, 1, 2, 0)));
    }
    uint32_t tail[FORMAT_GROUP_MAX];
    memset(tail, 0, search->pages * sizeof tail[0]);
    for (size_t i = whole; i < search->count; i++)
        tail[h1_page(function, integers[i], search->pages)] += search->sizes[i];
    for (uint32_t page = 0; page < search->pages; page++)
        if (tail[page] + load_of_page(search, whole, page) > search->capacity)
            return false;
    return true;
}

AVX2 int32_t search_vector(const struct search *search)
{
    if (search->pages == 1)
        return search_portable(search);
    const int32_t bits = 32 - __builtin_clz(search->pages - 1);
    struct constants k = {
        .prime = _mm256_set1_epi32(H1_PRIME),
        .pages = _mm256_set1_epi32((int32_t)search->pages),
        .reciprocal = _mm256_set1_epi64x((INT64_C(1) << (31 + bits)) / search->pages + 1),
        .shift = _mm_cvtsi32_si128(bits - 1),
    };
    for (uint32_t trial = 0; trial < search->trials; trial++)
        if (is_perfect(search, &k, search->functions[trial]))
            return (int32_t)trial;
    return SEARCH_FAILED;
}

#else

bool search_has_vector(void)
{
    return false;
}

int32_t search_vector(const struct search *search)
{
    return search_portable(search);
}

#endif
