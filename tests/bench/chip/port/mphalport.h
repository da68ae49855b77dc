// There are no pins. This keeps the core from looking for a module that describes them.
#define mp_hal_pin_obj_t int
