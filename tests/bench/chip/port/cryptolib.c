// `cryptolib.aes(key, 1).encrypt(data, out)`: AES of FIPS 197 in ECB mode, charged what it takes on a Pico.
#include <string.h>

#include "port.h"

#define BLOCK 16
#define BLOCK_INSTRUCTIONS (44 * 57000 / 1000)  // 44 us
#define ECB 1

typedef struct {
    mp_obj_base_t base;
    size_t rounds;
    byte keys[15 * BLOCK];
} aes_t;

static byte sbox[256];

static inline byte doubled(byte value) {
    return value << 1 ^ (value >> 7) * 0x1B;
}

// The powers of 3 run through the whole field, and give each element's inverse.
static void fill_sbox(void) {
    byte powers[255] = {1};
    for (int exponent = 1; exponent < 255; exponent++) {
        powers[exponent] = powers[exponent - 1] ^ doubled(powers[exponent - 1]);
    }
    for (int exponent = 0; exponent < 255; exponent++) {
        unsigned inverse = powers[(255 - exponent) % 255];
        unsigned spread = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;
        sbox[powers[exponent]] = spread ^ spread >> 8 ^ 0x63;
    }
    sbox[0] = 0x63;
}

static void expand(aes_t *self, const byte *key, size_t size) {
    self->rounds = size / 4 + 6;
    memcpy(self->keys, key, size);
    byte round_constant = 1;
    for (size_t at = size; at < (self->rounds + 1) * BLOCK; at += 4) {
        bool rotated = at % size == 0;
        for (int row = 0; row < 4; row++) {
            byte above = self->keys[at - 4 + (row + rotated) % 4];
            self->keys[at + row] = self->keys[at + row - size] ^ (at % BLOCK ? above : sbox[above]);
        }
        if (rotated) {
            self->keys[at] ^= round_constant;
            round_constant = doubled(round_constant);
        }
    }
}

__attribute__((optimize("O3"))) static void encrypt_block(const aes_t *self, const byte *in, byte *out) {
    const byte *key = self->keys;
    byte state[BLOCK];
    for (size_t round = 1; round <= self->rounds; round++, key += BLOCK, in = out) {
        for (int at = 0; at < BLOCK; at++) {
            state[at * 13 % BLOCK] = sbox[in[at] ^ key[at]];  // with its row shifted
        }
        for (int at = 0; at < BLOCK; at += 4) {
            const byte *column = state + at;
            byte sum = column[0] ^ column[1] ^ column[2] ^ column[3];
            for (int row = 0; row < 4; row++) {
                byte mixed = sum ^ doubled(column[row] ^ column[(row + 1) % 4]);
                out[at + row] = column[row] ^ (round < self->rounds ? mixed : key[BLOCK + at + row]);
            }
        }
    }
}

static mp_obj_t aes_new(const mp_obj_type_t *type, size_t count, size_t keywords, const mp_obj_t *arguments) {
    mp_arg_check_num(count, keywords, 2, 2, false);
    mp_buffer_info_t key;
    mp_get_buffer_raise(arguments[0], &key, MP_BUFFER_READ);
    if ((key.len != 16 && key.len != 32) || mp_obj_get_int(arguments[1]) != ECB) {
        mp_raise_ValueError(MP_ERROR_TEXT("only ECB, with a key of 16 or 32 bytes"));
    }
    if (!sbox[0]) {
        mark_t start = mark();
        fill_sbox();
        excused += count_since(&start);
    }
    aes_t *self = mp_obj_malloc(aes_t, type);
    expand(self, key.buf, key.len);
    return MP_OBJ_FROM_PTR(self);
}

static mp_obj_t aes_encrypt(mp_obj_t self, mp_obj_t data, mp_obj_t result) {
    mark_t start = mark();
    mp_buffer_info_t in, out;
    mp_get_buffer_raise(data, &in, MP_BUFFER_READ);
    mp_get_buffer_raise(result, &out, MP_BUFFER_WRITE);
    if (in.len % BLOCK || out.len < in.len) {
        mp_raise_ValueError(MP_ERROR_TEXT("whole blocks only, and room for them"));
    }
    for (size_t at = 0; at < in.len; at += BLOCK) {
        encrypt_block(MP_OBJ_TO_PTR(self), (byte *)in.buf + at, (byte *)out.buf + at);
    }
    excused += count_since(&start) - in.len / BLOCK * BLOCK_INSTRUCTIONS;
    return result;
}
static MP_DEFINE_CONST_FUN_OBJ_3(aes_encrypt_obj, aes_encrypt);

static const mp_rom_map_elem_t aes_table[] = {{MP_ROM_QSTR(MP_QSTR_encrypt), MP_ROM_PTR(&aes_encrypt_obj)}};
static MP_DEFINE_CONST_DICT(aes_methods, aes_table);
static MP_DEFINE_CONST_OBJ_TYPE(aes_type, MP_QSTR_aes, MP_TYPE_FLAG_NONE, make_new, aes_new, locals_dict, &aes_methods);

static const mp_rom_map_elem_t module_table[] = {
    {MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(MP_QSTR_cryptolib)},
    {MP_ROM_QSTR(MP_QSTR_aes), MP_ROM_PTR(&aes_type)},
};
static MP_DEFINE_CONST_DICT(module_globals, module_table);
const mp_obj_module_t cryptolib_module = {{&mp_type_module}, (mp_obj_dict_t *)&module_globals};
MP_REGISTER_MODULE(MP_QSTR_cryptolib, cryptolib_module);
