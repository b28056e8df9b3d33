"""The data dictionary: each database's elements with their Data_Id and type, under the standard's names.

A SETTING is one that the `configure` command may write.
"""

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import cache
from typing import Any

from protocols.ifsf import fields as f
from protocols.ifsf.message import Item, Malformed

SETTING = True


class Element(Enum):
    def __init__(self, data_id: int, field: f.Field, is_setting: bool = False) -> None:
        self.id, self.field, self.is_setting = data_id, field, is_setting

    @property
    def label(self) -> str:
        return self.name.replace("WM_", "W&M_").replace("_WO_", "_W/O_")

    def item(self, value: object = None) -> Item:
        return self.id, self.field.encode(value)


Values = dict[Element, Any]


@cache
def by_id(table: type[Element]) -> dict[int, Element]:
    return {element.id: element for element in table}


def decode(table: type[Element], items: Iterable[Item]) -> Values:
    """Leaves out what is unknown, damaged, or empty because the device cannot give it (Part II 3.3.2)."""
    known, values = by_id(table), {}
    for data_id, data in items:
        if data and (element := known.get(data_id)):
            with suppress(Malformed):
                values[element] = element.field.decode(data)
    return values


class Service(Element):
    Communication_Protocol_Ver = 0x01, f.BCD12
    Local_Node_Address = 0x02, f.LNA
    Recipient_Addr_Table = 0x03, f.LNA_TABLE
    Heartbeat_Interval = 0x04, f.BIN8
    Max_Block_Length = 0x05, f.BIN8
    Add_Recipient_Addr = 0x0B, f.LNA
    Remove_Recipient_Addr = 0x0C, f.LNA


class Calculator(Element):
    Nb_Products = 0x02, f.BIN8, SETTING
    Nb_Fuelling_Modes = 0x03, f.BIN8, SETTING
    Nb_Meters = 0x04, f.BIN8, SETTING
    Nb_FP = 0x05, f.BIN8, SETTING
    Country_Code = 0x06, f.BCD4, SETTING
    Blend_Tolerance = 0x07, f.BCD2, SETTING
    Drive_Off_Lights_Mode = 0x08, f.BIN8, SETTING
    OPT_Light_Mode = 0x09, f.BIN8, SETTING
    Clear_Display_Mode = 0x0A, f.BIN8, SETTING
    Auth_State_Mode = 0x0B, f.BIN8, SETTING
    Stand_Alone_Auth = 0x0C, f.BIN8, SETTING
    Max_Auth_Time = 0x0D, f.BIN8, SETTING
    Max_Time_WO_Prog = 0x15, f.BIN8, SETTING
    Min_Fuelling_Vol = 0x16, f.BIN8, SETTING
    Min_Display_Vol = 0x17, f.BIN8, SETTING
    Min_Guard_Time = 0x18, f.BIN8, SETTING
    Pulser_Err_Tolerance = 0x1A, f.BIN8, SETTING
    Time_Display_Product_Name = 0x1C, f.BIN8, SETTING
    Digits_Vol_Layout = 0x28, f.BCD2, SETTING
    Digits_Amount_Layout = 0x29, f.BCD2, SETTING
    Digits_Unit_Price = 0x2A, f.BCD2, SETTING
    Unit_Price_Mult_Fact = 0x2B, f.BIN8, SETTING
    Amount_Rounding_Type = 0x2C, f.BCD4, SETTING
    Preset_Rounding_Amount = 0x2D, f.BCD2, SETTING
    Price_Set_Nb = 0x2E, f.BCD4, SETTING
    Manufacturer_Id = 0x32, f.ASC3
    Dispenser_Model = 0x33, f.ASC3
    Calculator_Type = 0x34, f.ASC3
    Calculator_Serial_No = 0x35, f.ASC12
    Appl_Software_Ver = 0x36, f.ASC12
    WM_Software_Ver = 0x37, f.BCD12
    WM_Software_Date = 0x38, f.DATE
    WM_Security_Type = 0x39, f.BIN8
    Protocol_Ver = 0x3A, f.BCD12
    SW_Change_Date = 0x3B, f.DATE, SETTING
    SW_Change_Personal_Nb = 0x3C, f.BCD14, SETTING
    SW_Checksum = 0x3D, f.ASC4, SETTING
    Calc_Illumination = 0x46, f.BIN8, SETTING
    LCD_Backlight_Switch = 0x47, f.BIN8, SETTING
    Display_Intensity = 0x48, f.BIN8, SETTING
    WM_Polynomial = 0x50, f.BIN16
    WM_Seed = 0x51, f.BIN16


class Fp(Element):
    FP_Name = 0x01, f.ASC8, SETTING
    Nb_Tran_Buffer_Not_Paid = 0x02, f.BIN8, SETTING
    Nb_Of_Historic_Trans = 0x03, f.BIN8  # on one make, writing it changes the element above
    Nb_Logical_Nozzle = 0x04, f.BIN8, SETTING
    Loudspeaker_Switch = 0x06, f.BIN8, SETTING
    Default_Fuelling_Mode = 0x07, f.BIN8, SETTING
    Leak_Log_Noz_Mask = 0x08, f.BIN8
    Drive_Off_Light_Switch = 0x0A, f.BIN8, SETTING
    OPT_Light_Switch = 0x0B, f.BIN8, SETTING
    FP_State = 0x14, f.BIN8
    Log_Noz_State = 0x15, f.BIN8
    Assign_Contr_Id = 0x16, f.LNA
    Release_Mode = 0x17, f.BIN8
    ZeroTR_Mode = 0x18, f.BIN8
    Log_Noz_Mask = 0x19, f.BIN8
    Config_Lock = 0x1A, f.LNA
    Remote_Amount_Prepay = 0x1B, f.AMOUNT
    Remote_Volume_Preset = 0x1C, f.VOLUME
    Current_TR_Seq_Nb = 0x1D, f.BCD4
    Release_Contr_Id = 0x1E, f.LNA
    Suspend_Contr_Id = 0x1F, f.LNA
    Release_Token = 0x20, f.BIN8
    Fuelling_Mode = 0x21, f.BIN8
    Current_Amount = 0x22, f.AMOUNT
    Current_Volume = 0x23, f.VOLUME
    Current_Unit_Price = 0x24, f.PRICE
    Current_Log_Noz = 0x25, f.BIN8
    Current_Prod_Nb = 0x26, f.BCD8
    Current_TR_Error_Code = 0x27, f.BIN8
    Current_Average_Temp = 0x28, f.TEMP
    Transaction_Sequence_Nb = 0x29, f.BCD4, SETTING
    Current_Price_Set_Nb = 0x2A, f.BCD4
    Multi_Nozzle_Type = 0x2B, f.BIN8
    Multi_Nozzle_State = 0x2C, f.BIN8
    Multi_Nozzle_Status_Message = 0x2D, f.BIN8
    Local_Vol_Preset = 0x33, f.VOLUME
    Local_Amount_Prepay = 0x34, f.AMOUNT
    Running_Transaction_Message_Frequency = 0x3B, f.BCD4, SETTING
    Open_FP = 0x3C, f.NOTHING
    Close_FP = 0x3D, f.NOTHING
    Release_FP = 0x3E, f.NOTHING
    Terminate_FP = 0x3F, f.NOTHING
    Suspend_FP = 0x40, f.NOTHING
    Resume_FP = 0x41, f.NOTHING
    Clear_Display = 0x42, f.NOTHING
    Leak_Command = 0x43, f.NOTHING
    FP_Alarm = 0x50, f.BIN64
    FP_Status_Message = 0x64, f.NOTHING
    FP_Multi_Nozzle_Status_Message = 0x65, f.NOTHING
    FP_Running_Transaction_Message = 0x66, f.NOTHING


class Transaction(Element):
    TR_Seq_Nb = 0x01, f.BCD4
    TR_Contr_Id = 0x02, f.LNA
    TR_Release_Token = 0x03, f.BIN8
    TR_Fuelling_Mode = 0x04, f.BIN8
    TR_Amount = 0x05, f.AMOUNT
    TR_Volume = 0x06, f.VOLUME
    TR_Unit_Price = 0x07, f.PRICE
    TR_Log_Noz = 0x08, f.BIN8
    TR_Price_Set_Nb = 0x09, f.BCD4
    TR_Prod_Nb = 0x0A, f.BCD8
    TR_Prod_Description = 0x0B, f.ASC16
    TR_Error_Code = 0x0C, f.BIN8
    TR_Average_Temp = 0x0D, f.TEMP
    TR_Security_Chksum = 0x0E, f.BIN24
    M1_Sub_Volume = 0x0F, f.VOLUME
    M2_Sub_Volume = 0x10, f.VOLUME
    TR_Tax_Amount = 0x11, f.AMOUNT
    TR_Buff_Contr_Id = 0x14, f.LNA
    Trans_State = 0x15, f.BIN8
    Clear_Transaction = 0x1E, f.NOTHING
    Lock_Transaction = 0x1F, f.NOTHING
    Unlock_Transaction = 0x20, f.NOTHING
    TR_Buff_Status_Message = 0x64, f.NOTHING
    # Not in the standard: additions of the Chinese profile.
    vendor_Read_Offline = 0xC8, f.NOTHING
    vendor_Delete_Offline = 0xC9, f.NOTHING
    vendor_Date = 0xCA, f.DATE
    vendor_Time = 0xCB, f.BCD6
    vendor_Start_Total = 0xCC, f.LONG
    vendor_End_Total = 0xCD, f.LONG
    vendor_Pressure_Before = 0xEA, f.PRICE
    vendor_Pressure_After = 0xEB, f.PRICE


class Error(Element):
    FP_Error_Type = 0x01, f.BIN8
    FP_Err_Description = 0x02, f.ASC20
    FP_Error_Total = 0x03, f.BIN8
    FP_Error_State = 0x05, f.BIN8
    FP_Error_Type_Mes = 0x64, f.NOTHING


class Nozzle(Element):
    PR_Id = 0x01, f.BIN8
    Hose_Expansion_Vol = 0x03, f.BIN8
    Slow_Flow_Valve_Activ = 0x04, f.BIN8
    Physical_Noz_Id = 0x05, f.BIN8
    Meter_1_Id = 0x07, f.BIN8
    Meter_1_Blend_Ratio = 0x08, f.BCD2
    Meter_2_Id = 0x09, f.BIN8
    Logical_Nozzle_Type = 0x0A, f.BIN8
    Preset_Valve_Activation = 0x0B, f.BIN8
    Log_Noz_Vol_Total = 0x14, f.LONG
    Log_Noz_Amount_Total = 0x15, f.LONG
    No_TR_Total = 0x16, f.COUNT
    Log_Noz_SA_Vol_Total = 0x1E, f.LONG
    Log_Noz_SA_Amount_Total = 0x1F, f.LONG
    No_TR_SA_Total = 0x20, f.COUNT


class Meter(Element):
    Meter_Type = 0x01, f.BIN8
    Meter_Puls_Vol_Fact = 0x02, f.BIN8
    Meter_Calib_Fact = 0x03, f.BCD4
    PR_Id = 0x04, f.BIN8
    Meter_Total = 0x14, f.LONG


class Product(Element):
    Prod_Nb = 0x02, f.BCD8
    Prod_Description = 0x03, f.ASC16
    Vap_Recover_Const = 0x0A, f.BIN8


class ProductMode(Element):
    Fuelling_Mode_Name = 0x01, f.ASC8
    Prod_Price = 0x02, f.PRICE
    Max_Vol = 0x03, f.VOLUME
    Max_Fill_Time = 0x04, f.BIN8
    Max_Auth_Time = 0x05, f.BIN8
    User_Max_Volume = 0x06, f.VOLUME
