/* QEMU's mps2-an385. It loads each section in place, into memory that starts as zeros. */
ENTRY(reset)
SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    .rodata 0x20000000 : { *(.rodata*) }
    .data : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) }
    stack_top = 0x20400000;
}
